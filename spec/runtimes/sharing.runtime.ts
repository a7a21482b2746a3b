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
        console.log(`      and the handover took ${site.requests - before} requests`)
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

describe('sharedFetch in Chromium, with the timers of hidden tabs slowed', () => {
  // By default a tab has to be hidden for five minutes.
  const openTab = useBrowser('Chromium', {
    ignoreDefaultArgs: [
      '--disable-background-timer-throttling',
      '--disable-backgrounding-occluded-windows',
      '--disable-renderer-backgrounding',
    ],
    args: ['--enable-features=IntensiveWakeUpThrottling:grace_period_seconds/1,OptOutZeroTimeoutTimersFromThrottling'],
  })

  it('has one tab replace a holder that hangs, within seconds', async () => {
    const [site, tabs] = [await serveSite(), []]
    site.release(1)
    while (tabs.length < 4) {
      tabs.push(await openTab(site.url))
      await tabs.at(-1).evaluate(share(tabs.length))
      await until(() => tabs.at(-1).evaluate('seen.ids.length'))
    }
    await (await openTab(`${site.url}/elsewhere`)).bringToFront()
    const [holder, ...others] = tabs
    await others[0].evaluate('(function tick() { globalThis.tickedAt = Date.now(); setTimeout(tick, 10) })()')
    for (let waited = 0; (await others[0].evaluate('Date.now() - tickedAt')) < 4000; waited++) {
      expect(waited, 'seconds in which the timers were not slowed').to.be.below(75)
      await sleep(1000)
    }

    const hungAt = Date.now()
    void holder.evaluate('for (const end = Date.now() + 12000; Date.now() < end; );').catch(() => {})
    await sleep(200)
    site.release(1)
    for (const tab of others) await until(() => tab.evaluate('seen.ids.length === 2'))
    console.log(`      it took ${Date.now() - hungAt} ms`)
    expect([Date.now() - hungAt < 10_000, site.requests]).to.deep.equal([true, 2])
  })
})

for (const name of ['Chromium', 'Firefox', 'WebKit']) {
  describe(`sharedFetch among workers in ${name}`, () => {
    const openTab = useBrowser(name)

    it('shows them what a page sees without it, while the holders go', async () => {
      const site = await serveSite()
      const tab = await openTab(site.url)
      await until(() => tab.evaluate("typeof follow === 'function'"))
      const stop = site.tick()
      await tab.evaluate('follow(), void (globalThis.workers = [])')
      const inWorkerNumber = (index, code) =>
        tab.evaluate(`((globalThis.worker = workers[${index}]), inWorker(${JSON.stringify(code)}))`)
      for (let index = 0; index < 5; index++) {
        await tab.evaluate("void workers.push(new Worker('/main.js', { type: 'module' }))")
        await inWorkerNumber(index, share(index))
        await until(() => inWorkerNumber(index, 'seen.ids.length'))
      }
      const alive = new Set([0, 1, 2, 3, 4])
      while (alive.size > 2) {
        const holders = () => [...site.responses.values()].filter(({ tab }) => alive.has(Number(tab)))
        const holder = Number((await until(() => holders().length === 1 && holders()[0])).tab)
        await tab.evaluate(`workers[${holder}].terminate()`)
        alive.delete(holder)
        await sleep(300)
      }
      await until(() => site.responses.size === 2)
      stop()
      await until(async () => (await tab.evaluate('seen.ids.at(-1)')) === site.last)
      for (const index of alive) {
        await until(async () => (await inWorkerNumber(index, 'seen.ids.at(-1)')) === site.last)
        expect(await inWorkerNumber(index, 'seen.ids')).to.deep.equal(await tab.evaluate('seen.ids'))
      }
    })
  })
}

describe('sharedFetch in Firefox with cookies blocked', () => {
  const openTab = useBrowser('Firefox', { extraPrefsFirefox: { 'network.cookie.cookieBehavior': 2 } })

  it('is a plain fetch', async () => {
    const site = await serveSite()
    const tab = await openTab(site.url)
    site.release(2)
    await tab.evaluate(share('a'))
    await until(() => tab.evaluate('seen.ids.length === 2 || seen.error'))
    expect(await tab.evaluate('seen.ids')).to.deep.equal([1, 2])
  })
})
