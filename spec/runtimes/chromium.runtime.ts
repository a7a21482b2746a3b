import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { expect } from 'chai'
import { locate } from '../interop/daemons.js'
import { afterTest } from '../support/cleanup.js'
import { range, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { HTTP1 } from '../support/servers.js'
import { bundle } from './project.js'
import { expected, serveScenarios } from './server.js'

const { chromium } = createRequire(resolve('.ci/tools/package.json'))('playwright-core')

// As text, because tsx adds calls of its own helpers to a function's source.
const script = await bundle(`
  Object.assign(globalThis, { lib, run })
  if (!globalThis.document) onmessage = async ({ data }) => postMessage(await run(...data).catch(String))`)

describe('Chromium', () => {
  let browser
  before(async () => {
    const executablePath = process.env.CHROMIUM ?? locate('chromium', 'chromium')
    browser = await chromium.launch({ executablePath, args: ['--disable-quic', '--no-proxy-server'] })
  })
  after(() => browser.close())

  async function visit(url) {
    const context = await browser.newContext()
    afterTest(() => context.close())
    const page = await context.newPage()
    await page.goto(url)
    return page
  }

  /** A page with the package, and a server on another origin. */
  async function setUp() {
    const site = await HTTP1.serve(({ url }, response) => {
      if (url === '/main.js') response.writeHead(200, { 'content-type': 'text/javascript' }).end(script)
      else
        response.writeHead(200, { 'content-type': 'text/html' }).end('<script type="module" src="/main.js"></script>')
    })
    const server = await serveScenarios(HTTP1)
    return { server, url: server.url, page: await visit(site.url) }
  }

  for (const [name, result] of Object.entries(expected('Uint8Array'))) {
    it(`${name}, in a page`, async () => {
      const { page, url } = await setUp()
      expect(await page.evaluate(`run('${name}', '${url}')`)).to.deep.equal(result)
    })

    it(`${name}, in a worker`, async () => {
      const { page, url } = await setUp()
      const inWorker = `new Promise((resolve) => {
        const worker = new Worker('/main.js', { type: 'module' })
        worker.onmessage = ({ data }) => resolve(data)
        worker.postMessage(['${name}', '${url}'])
      })`
      expect(await page.evaluate(inWorker)).to.deep.equal(result)
    })
  }

  it('needs no preflight for a plain GET, and resumes from localStorage after a reload', async () => {
    const { page, server, url } = await setUp()
    const read = `(async () => {
      const [checkpoint, ids] = [lib.storageCheckpoint(localStorage, 'feed'), []]
      for await (const { id } of lib.sse('${url}/steady', { checkpoint })) if (ids.push(id) === 3) break
      return ids
    })()`
    expect(await page.evaluate(read)).to.deep.equal(range(1, 3))
    expect(server.requests.map(({ method }) => method)).to.deep.equal(['GET'])
    await page.reload()
    expect(await page.evaluate(read)).to.deep.equal(range(3, 5))
  })

  it('says that a refusal may be CORS', async () => {
    const { page, url } = await setUp()
    expect(await page.evaluate(`lib.sse('${url}/closed').forEach(() => {}).catch(String)`)).to.include('CORS')
  })

  it('reconnects when the page is back online, and keeps its stream when hidden', async () => {
    const { page, server, url } = await setUp()
    await page.context().setOffline(true)
    await page.evaluate(`globalThis.log = []; void lib.sse('${url}/steady', {
      waitForServer: true, backoff: { initial: 1e6, max: 1e6 }, onNotice: ({ type }) => log.push(type),
    }).subscribe()`)
    await until(() => page.evaluate('log.length'))
    await page.context().setOffline(false)
    await until(() => page.evaluate("log.includes('open')"))
    // A headless page is never hidden, so this does what the browser would.
    await page.evaluate(`Object.defineProperties(document, { hidden: { value: true }, visibilityState: { value: 'hidden' } })
      document.dispatchEvent(new Event('visibilitychange'))`)
    expect([await page.evaluate('log'), server.requests[0].socket.destroyed]).to.deep.equal([['retry', 'open'], false])
  })

  it('runs the demo, which misses no id when it is cut', async () => {
    const demo = startScript('examples/demo.ts', ['0'])
    const page = await visit((await until(() => /http:\S+/.exec(demo.stdout)))[0])
    const ids = async () => (await page.locator('td:first-child').allTextContents()).reverse()
    await until(async () => (await ids()).length > 1)
    await page.getByRole('button').click()
    await page.getByText('Connected (attempt 2)').waitFor()
    const shown = await until(async () => (await ids()).length > 8 && ids())
    expect(shown).to.deep.equal(range(Number(shown[0]), Number(shown.at(-1))))
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
  })
})
