import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { range, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { numbered } from '../support/servers.js'
import { serveSite, setLifecycle, useBrowser } from './site.js'

const share = (name) =>
  `follow({ fetch: lib.sharedFetch('test'), headers: { 'x-tab': '${name}' }, queueLimit: { entries: 5 } })`

for (const name of ['Chromium', 'Firefox']) {
  describe(`sharedFetch in ${name}`, () => {
    const openTab = useBrowser(name)

    it('gives ten tabs one socket, and each of them every id once, whatever becomes of the leader', async () => {
      // Events 1,001 to 1,100 are large, so that a slow tab falls further behind than is kept.
      const blocks = (from, to) => numbered(from, to).replace(/^data: (10\d\d)$/gm, `$& ${'x'.repeat(60_000)}`)
      const [site, tabs] = [await serveSite({ blocks }), new Map()]
      async function addTab() {
        const [tab, id] = [await openTab(site.url), String(Math.random())]
        await tab.evaluate(share(id))
        tabs.set(id, tab)
        return tab
      }
      const leaderId = () => until(() => site.responses.size === 1 && [...site.responses.values()][0].tab)
      const caughtUp = async (some = [...tabs.values()], { last } = site) => {
        for (const tab of some) await until(async () => (await tab.evaluate('seen.ids.at(-1)')) >= last)
      }
      let stop = site.tick()
      while (tabs.size < 10) await addTab()
      await caughtUp()
      expect([site.requests, site.responses.size]).to.deep.equal([1, 1])

      /** Does something to the leader, and checks the longest wait between two events that any other tab then has. */
      async function handOver(what, limit, act) {
        const id = await leaderId()
        const [leader, startedAt, before] = [tabs.get(id), Date.now(), site.requests]
        tabs.delete(id)
        await act(leader)
        await until(() => site.requests > before)
        await sleep(500)
        await caughtUp()
        let longest = 0
        for (const tab of tabs.values()) {
          const times = [startedAt, ...(await tab.evaluate('seen.times')).filter((time) => time > startedAt)]
          longest = Math.max(longest, ...times.slice(1).map((time, index) => time - times[index]))
        }
        console.log(`      after the leader ${what}, the longest wait was ${longest} ms`)
        expect(longest).to.be.below(limit)
        return [id, leader]
      }
      await handOver('closed', 1000, (tab) => tab.close())
      await handOver('navigated away', 5000, (tab) => tab.goto(`${site.url}/elsewhere`))
      if (name === 'Chromium') {
        await handOver(
          'crashed',
          5000,
          async (tab) => void (await tab.createCDPSession()).send('Page.crash').catch(() => {}),
        )
        const [id, frozen] = await handOver('froze', 5000, (tab) => setLifecycle(tab, 'frozen'))
        await setLifecycle(frozen, 'active')
        tabs.set(id, frozen)
        // This one is not told, and has to be found out.
        tabs.set(
          ...(await handOver('hung', 5000, (tab) =>
            tab.evaluate('for (const end = Date.now() + 6000; Date.now() < end; );'),
          )),
        )
      }

      stop()
      const [slow, ...others] = tabs.values()
      await slow.evaluate('void (globalThis.stall = new Promise((resolve) => (globalThis.go = resolve)))')
      site.release(1200 - site.last)
      await caughtUp(others)
      await slow.evaluate('go()')
      await addTab()
      stop = site.tick()
      await caughtUp()
      await leaderId()
      await caughtUp(undefined, site, stop())
      for (const tab of tabs.values())
        expect((await tab.evaluate('seen.ids')).join()).to.equal(range(1, site.last).join())
    })

    it('serves a worker and an EventSource too', async () => {
      const site = await serveSite()
      const tab = await openTab(site.url)
      site.release(3)
      await tab.evaluate(`inWorker(${JSON.stringify(share('worker'))})`)
      await until(() => tab.evaluate("inWorker('seen.ids.length === 3')"))
      const last = `new Promise((resolve) => {
        new OurEventSource('/feed', { fetch: lib.sharedFetch('test') }).onmessage = ({ data, origin }) => data === '3' && resolve(origin)
      })`
      expect([await tab.evaluate(last), await tab.evaluate("inWorker('seen.ids')"), site.requests]).to.deep.equal([
        site.url,
        [1, 2, 3],
        1,
      ])
    })

    it('runs the demo, which says which tab holds the connection, and misses no id when that is cut or closed', async () => {
      const demo = startScript('examples/demo.ts', ['0'])
      const [url] = await until(() => /http:\S+/.exec(demo.stdout))
      const says = (tab, text) => until(async () => (await tab.evaluate('document.body.innerText')).includes(text))
      const first = await openTab(url)
      await says(first, 'It holds the connection')
      const second = await openTab(url)
      await says(second, `${(await first.title()).slice(0, 8)} holds the connection`)
      await second.evaluate("document.querySelector('button').click()")
      await says(second, 'Connected (attempt 2)')
      await first.close()
      await says(second, 'It holds the connection')
      await until(() => second.evaluate("document.querySelectorAll('td:first-child').length > 4"))
      const shown = await second.evaluate(
        "[...document.querySelectorAll('td:first-child')].map((cell) => cell.textContent).reverse()",
      )
      expect(shown)
        .to.have.length.above(4)
        .and.deep.equal(range(Number(shown[0]), Number(shown.at(-1))))
    })
  })
}
