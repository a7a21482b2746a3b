import { afterTest } from '../support/cleanup.js'
import { feed, HTTP1, numbered } from '../support/servers.js'
import { launch } from './browsers.js'
import { bundle } from './project.js'

// As text, because tsx adds calls of its own helpers to a function's source.
export const SCRIPT = await bundle(`
  function follow(options = {}, path = '/feed') {
    const seen = (globalThis.seen = { ids: [], notices: [], times: [] })
    const onNotice = ({ type, reason, error }) => seen.notices.push(reason ?? error?.code ?? type)
    void (async () => {
      for await (const { data } of lib.sse(path, { onNotice, ...options })) {
        seen.ids.push(parseInt(data))
        seen.times.push(Date.now())
        await globalThis.stall
      }
    })().catch((error) => (seen.error = error.message))
  }
  Object.assign(globalThis, { lib, run, follow, OurEventSource: EventSource })
  if (!globalThis.document) onmessage = async ({ data }) => postMessage(await Promise.resolve((0, eval)(data)).catch(String))
  globalThis.inWorker = (code) => new Promise((resolve) => {
    globalThis.worker ??= new Worker('/main.js', { type: 'module' })
    worker.onmessage = ({ data }) => resolve(data)
    worker.postMessage(code)
  })`)

/** Launches a browser for the specs of one `describe`. Returns the way to open a tab, which is closed after the test. */
export function useBrowser(name, more = {}) {
  let browser
  before(async () => (browser = await launch(name, more)))
  after(() => browser?.close())
  return async (url) => {
    const tab = await browser.openTab(url)
    afterTest(() => tab.close().catch(() => {}))
    return tab
  }
}

/**
 * Pages with a script, and at /feed the events that the test lets out. `responses` has the feed's open ones.
 * A navigation to /nothing lasts until `endNavigation()`, and the page then stays.
 */
export async function serveSite({ script = SCRIPT, blocks = numbered } = {}) {
  const site = { last: 0, responses: new Map(), requests: 0, answers: true, endNavigation: undefined }
  const server = await HTTP1.serve(({ url, headers }, response) => {
    if (url === '/main.js') return response.writeHead(200, { 'content-type': 'text/javascript' }).end(script)
    if (url === '/nothing') return void (site.endNavigation = () => response.writeHead(204).end())
    if (!url.endsWith('/feed')) {
      const base = url === '/deep/page' ? '<base href="/base/">' : ''
      return response
        .writeHead(200, { 'content-type': 'text/html' })
        .end(`<!doctype html>${base}<div id="app"></div><script type="module" src="/main.js"></script>`)
    }
    let sent = Number(headers['last-event-id'] ?? 0)
    const catchUp = () => {
      if (site.answers && !response.headersSent) feed(response, ':\n')
      if (site.answers && sent < site.last) response.write(blocks(sent + 1, (sent = site.last)))
    }
    site.requests++
    site.responses.set(
      response.on('close', () => site.responses.delete(response)),
      Object.assign(catchUp, { url, tab: headers['x-tab'] }),
    )
    catchUp()
  })
  function release(count) {
    site.last += count
    for (const catchUp of site.responses.values()) catchUp()
  }
  /** Lets out an event every 50 ms. Returns the way to stop that. */
  function tick() {
    const ticker = setInterval(() => release(1), 50)
    afterTest(() => clearInterval(ticker))
    return () => clearInterval(ticker)
  }
  return Object.assign(site, { url: server.url, release, tick })
}

export async function setLifecycle(tab, state) {
  tab.session ??= await tab.createCDPSession()
  await tab.session.send('Page.setWebLifecycleState', { state })
}
