// Takes the README's picture of the demo, in Chromium, after its connection has been cut once.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { launch } from '../spec/runtimes/browsers.js'

const demo = spawn(process.execPath, ['--import', 'tsx', 'examples/demo.ts', '0'], {
  stdio: ['ignore', 'pipe', 'inherit'],
})
let browser
try {
  const [url] = /http:\S+/.exec(await once(demo.stdout, 'data', { signal: AbortSignal.timeout(30_000) }))
  browser = await launch('Chromium')
  const tab = await browser.openTab(url)
  await tab.setViewport({ width: 600, height: 480 })
  await tab.waitForSelector('tbody tr')
  await tab.click('button')
  await tab.waitForFunction("document.body.innerText.includes('attempt 2')")
  await tab.waitForSelector('tbody tr:nth-child(8)')
  await tab.screenshot({ path: 'docs/demo.png' })
} finally {
  demo.kill()
  await browser?.close()
}
