// The measurements in Chromium. CPU is that of all the browser's processes.
import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import puppeteer from 'puppeteer-core'

export const IN_CHROMIUM = ['shotgun-sse/web', "Chromium's EventSource", 'eventsource-client']

const PAGE = `
  import { createEventSource } from 'eventsource-client'
  import { sharedFetch, sse } from '../dist/web/web.js'
  import { fold } from './loads.js'

  const FOLLOW = [
    (url, onData) => sse(url).subscribe(({ data }) => onData(data)),
    (url, onData) => (new EventSource(url).onmessage = ({ data }) => onData(data)),
    (url, onData) => createEventSource({ url, onMessage: ({ data }) => onData(data) }),
  ]
  globalThis.receive = (client, url, count) => new Promise((resolve) => {
    let [events, checksum] = [0, 0]
    FOLLOW[client](url, (data) => {
      checksum = fold(checksum, data)
      if (++events === count) resolve({ events, checksum })
    })
  })
  globalThis.follow = (shared) => new Promise((resolve) => sse('/tabs', shared ? { fetch: sharedFetch('bench') } : {}).subscribe(resolve))`

export async function withChromium(origins, use) {
  const stdin = { contents: PAGE, resolveDir: fileURLToPath(new URL('.', import.meta.url)) }
  const [{ text: script }] = (await build({ stdin, bundle: true, write: false, tsconfigRaw: {} })).outputFiles
  const browser = await puppeteer.launch({
    executablePath: process.env.CHROMIUM ?? String(execFileSync('which', ['chromium'])).trim(),
    acceptInsecureCerts: true,
    // Or the browser would copy every byte to the debugger.
    networkEnabled: false,
    args: [
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    ],
  })
  const session = await browser.target().createCDPSession()
  const cpuTimes = async () => (await session.send('SystemInfo.getProcessInfo')).processInfo

  async function cpuClock() {
    const before = new Map((await cpuTimes()).map(({ id, cpuTime }) => [id, cpuTime]))
    return async () => (await cpuTimes()).reduce((sum, { id, cpuTime }) => sum + cpuTime - (before.get(id) ?? 0), 0)
  }

  async function openTab(origin) {
    const tab = await browser.newPage()
    await tab.goto(origin)
    await tab.evaluate(script)
    return tab
  }

  async function throughput({ client, load, count }) {
    const tab = await openTab(origins.http1)
    await sleep(500)
    const cpu = await cpuClock()
    const result = await tab.evaluate(
      `receive(${IN_CHROMIUM.indexOf(client)}, '/load?load=${load}&count=${count}', ${count})`,
    )
    const rate = count / (await cpu())
    await tab.close()
    return { ...result, rate }
  }

  async function tabs(shared) {
    const open = []
    while (open.length < 10) {
      open.push(await openTab(origins.secureHttp2))
      await open.at(-1).evaluate(`follow(${shared})`)
    }
    await sleep(1000)
    const cpu = await cpuClock()
    await sleep(4000)
    const result = {
      cpu: (await cpu()) * 250,
      requests: await open[0].evaluate("fetch('/tab-feeds').then((reply) => reply.json())"),
    }
    for (const tab of open) await tab.close()
    return result
  }

  await use({ throughput, tabs }).finally(() => browser.close())
}
