import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { range, until, upTo } from '../support/helpers.js'
import { HTTP1, numbered } from '../support/servers.js'
import { expected, serveScenarios } from './server.js'
import { serveSite, setLifecycle, useBrowser } from './site.js'

const hasAll = (tab, site, inWorker = false) =>
  until(async () => (await tab.evaluate(inWorker ? "inWorker('seen.ids.at(-1)')" : 'seen.ids.at(-1)')) === site.last)

for (const name of ['Chromium', 'Firefox', 'WebKit']) {
  describe(name, () => {
    const openTab = useBrowser(name)

    /** A page with the package, and the scenarios' server on another origin. */
    async function setUp(options = undefined) {
      const [site, server] = [await serveSite(options), await serveScenarios(HTTP1)]
      return { site, server, url: server.url, tab: await openTab(site.url) }
    }

    for (const [scenario, result] of Object.entries(expected('Uint8Array'))) {
      for (const place of ['page', 'worker']) {
        it(`${scenario}, in a ${place}`, async () => {
          const { tab, url } = await setUp()
          const code = `run('${scenario}', '${url}')`
          const got = await tab.evaluate(place === 'page' ? code : `inWorker("${code}")`)
          // These two read a body as fast as it comes, whatever the page does.
          if (scenario === 'backpressure' && name !== 'Chromium') expect(got.count).to.equal(result.count)
          else expect(got).to.deep.equal(result)
        })
      }
    }

    it('needs no preflight for a plain GET, and resumes from localStorage after a reload', async () => {
      const { tab, site, server, url } = await setUp()
      const read = `(async () => {
        const [checkpoint, ids] = [lib.storageCheckpoint(localStorage, 'feed'), []]
        for await (const { id } of lib.sse('${url}/steady', { checkpoint })) if (ids.push(id) === 3) break
        return ids
      })()`
      expect(await tab.evaluate(read)).to.deep.equal(range(1, 3))
      expect(server.requests.map(({ method }) => method)).to.deep.equal(['GET'])
      await tab.goto(`${site.url}/again`)
      expect(await tab.evaluate(read)).to.deep.equal(range(3, 5))
    })

    it('says that a refusal may be CORS, and for a resume names Last-Event-ID and idParam, which is the cure', async () => {
      const { tab, url } = await setUp()
      const first = (path, options) =>
        tab.evaluate(
          `lib.sse('${url}${path}', ${options})[Symbol.asyncIterator]().next().then(({ value }) => value.id, String)`,
        )
      expect(await first('/closed', '{}'))
        .to.include('CORS')
        .and.not.include('idParam')
      expect(await first('/strict', "{ lastEventId: '1' }"))
        .to.include('Last-Event-ID')
        .and.include('idParam')
      expect(await first('/strict', "{ lastEventId: '1', idParam: 'after' }")).to.equal('2')
    })

    it('resumes from an id beyond Latin-1, or says that it cannot', async () => {
      const { tab, url } = await setUp()
      const got = await tab.evaluate(
        `lib.sse('${url}/unicode', { lastEventId: '東' })[Symbol.asyncIterator]().next().then(({ value }) => value.id, String)`,
      )
      expect(got).to.include(name === 'WebKit' ? 'set idParam' : '東+')
    })

    it('refuses a streamed body that it cannot send, and sends nothing', async () => {
      const { tab, server, url } = await setUp()
      const upload = `lib.open('${url}').then((conn) => conn.post('/mirror', new Blob(['a']).stream())).catch(({ code, message }) => code + message)`
      expect(await tab.evaluate(upload)).to.match(/^invalid_argument.*cannot stream/)
      expect(server.requests.filter(({ method }) => method === 'POST')).to.deep.equal([])
    })

    it("resolves a URL against the page's base", async () => {
      const { tab, site } = await setUp()
      await tab.goto(`${site.url}/deep/page`)
      await tab.evaluate("follow({}, 'feed')")
      expect(await until(() => [...site.responses.values()][0]?.url)).to.equal('/base/feed')
    })

    for (const state of ['is open', 'has no response yet', 'starts late']) {
      for (const inWorker of [false, true]) {
        it(`keeps a feed that ${state} through a navigation that does not leave, in a ${inWorker ? 'worker' : 'page'}`, async () => {
          const { tab, site } = await setUp()
          const there = (code) => (inWorker ? `inWorker(${JSON.stringify(code)})` : code)
          const follow = there('follow({ backoff: { initial: 10, max: 50 } })')
          site.answers = state === 'is open'
          await tab.evaluate(there('0'))
          if (state === 'starts late') {
            // A driver runs no script while a navigation lasts, so the page does this by itself.
            await tab.evaluate(`void setTimeout(() => ${follow}, 300)`)
          } else {
            await tab.evaluate(follow)
            await until(() => site.responses.size)
          }
          site.release(2)
          // Not awaited yet, as a driver may wait for the navigation's end.
          const navigating = tab.evaluate("void setTimeout(() => (location.href = '/nothing'))")
          await until(() => site.endNavigation)
          await sleep(600)
          site.endNavigation()
          await navigating
          site.answers = true
          site.release(2)
          await hasAll(tab, site, inWorker)
          expect(await tab.evaluate(there('seen.ids'))).to.deep.equal(upTo(4))
        })
      }
    }

    it("lets microtasks run between an EventSource's events, as its own does", async () => {
      const { tab, site } = await setUp()
      site.release(2000)
      const countWith = (Class) =>
        tab.evaluate(`(async () => {
        const [source, seen] = [new ${Class}('/feed'), []]
        while (seen.at(-1) !== '2000') {
          seen.push((await new Promise((resolve) => source.addEventListener('message', resolve, { once: true }))).data)
          for (let hop = 0; hop < 20; hop++) await null
        }
        source.close()
        return [seen.length, String(source), source.CLOSED, Object.keys(source).length]
      })()`)
      expect(await countWith('OurEventSource')).to.deep.equal(await countWith('EventSource'))
    })

    it('names sharedFetch when a request times out behind six others', async () => {
      const { tab } = await setUp()
      const seventh = `(async () => {
        for (let count = 0; count < 6; count++) lib.sse('/' + count + '/feed').subscribe()
        return lib.sse('/feed', { timeout: 1000 }).forEach(() => {}).catch(String)
      })()`
      expect(await tab.evaluate(seventh)).to.include('sharedFetch')
    })

    if (name !== 'Chromium') return

    it('reconnects when the page is back online', async () => {
      const { tab, site } = await setUp()
      await tab.setOfflineMode(true)
      await tab.evaluate('follow({ waitForServer: true, backoff: { initial: 1e6, max: 1e6 } })')
      await until(() => tab.evaluate('seen.notices.length'))
      await tab.setOfflineMode(false)
      await until(() => site.responses.size)
    })

    it('gives up its request in a freeze, and goes on afterwards', async () => {
      const { tab, site } = await setUp()
      const stop = site.tick()
      await tab.evaluate('follow()')
      await until(() => tab.evaluate('seen.ids.length'))
      await setLifecycle(tab, 'frozen')
      await until(() => site.responses.size === 0)
      await sleep(500)
      await setLifecycle(tab, 'active')
      await hasAll(tab, site, stop())
      const { ids, notices } = await tab.evaluate('seen')
      expect([ids, notices.filter((type) => type !== 'comment')]).to.deep.equal([
        upTo(site.last),
        ['open', 'frozen', 'open'],
      ])
    })

    it('takes silence after a thaw for a drop, on a feed without ids and in a worker', async () => {
      const { tab, site } = await setUp({ blocks: (from, to) => numbered(from, to).replace(/^id.*\n/gm, '') })
      const stop = site.tick()
      await tab.evaluate("follow({ timeout: 1000 }), inWorker('follow({ timeout: 1000 })')")
      await until(() => site.responses.size === 2)
      await sleep(500)
      await setLifecycle(tab, 'frozen')
      await sleep(2500)
      await setLifecycle(tab, 'active')
      await until(() => site.requests === 4)
      await hasAll(tab, site, stop())
      await hasAll(tab, site, true)
      for (const code of ['seen.notices', "inWorker('seen.notices')"])
        expect(await tab.evaluate(code)).to.include('dropped')
    })

    it('holds no socket in the back/forward cache, and goes on when it is back', async () => {
      const { tab, site } = await setUp()
      site.release(1)
      for (let page = 0; page < 8; page++) {
        await tab.goto(`${site.url}/${page}`)
        await tab.evaluate('follow()')
        await hasAll(tab, site)
      }
      await until(() => site.responses.size === 1)
      site.release(2)
      await tab.evaluate('history.back()')
      await until(() => tab.evaluate("location.pathname === '/6' && seen.ids.length === 3").catch(() => false))
      expect(await tab.evaluate('seen.notices')).to.include('cached')
    })

    it('keeps its request behind another tab, unless it has a hiddenTimeout', async () => {
      const { tab, site } = await setUp()
      site.release(1)
      await tab.evaluate("lib.sse('/kept/feed').subscribe(), follow({ hiddenTimeout: 300 })")
      await hasAll(tab, site)
      await (await openTab(site.url)).bringToFront()
      await until(() => site.responses.size === 1)
      expect([...site.responses.values()][0].url).to.equal('/kept/feed')
      site.release(1)
      await tab.bringToFront()
      await hasAll(tab, site)
      expect(await tab.evaluate('seen.notices')).to.include('hidden')
    })
  })
}
