// Debian's browsers behind one small interface. A tab has evaluate(code), goto(url) and close().
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { locate } from '../interop/daemons.js'
import { until } from '../support/helpers.js'
import { stoppedServer } from '../support/servers.js'

const puppeteer = createRequire(resolve('.ci/tools/package.json'))('puppeteer-core')

/** No name resolves to anything but this machine, so a browser's own background requests stay on it. */
export const LAUNCH_OPTIONS = {
  Chromium: () => ({
    executablePath: process.env.CHROMIUM ?? locate('chromium', 'chromium'),
    acceptInsecureCerts: true,
    args: [
      '--disable-quic',
      '--no-proxy-server',
      '--disable-component-update',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    ],
  }),
  Firefox: () => ({
    browser: 'firefox',
    executablePath: process.env.FIREFOX ?? locate('firefox-esr', 'firefox-esr'),
    extraPrefsFirefox: { 'network.proxy.type': 0, 'network.dns.forceResolve': '127.0.0.1', 'network.trr.mode': 5 },
  }),
}

async function launchWithPuppeteer(options) {
  const browser = await puppeteer.launch(options)
  return {
    async openTab(url) {
      const tab = await browser.newPage()
      await tab.goto(url)
      return tab
    },
    close: () => browser.close(),
  }
}

/** Through WebDriver, which has one tab. */
async function launchWebKit() {
  const { port, url } = await stoppedServer()
  const args = ['--auto-servernum', locate('WebKitWebDriver', 'webkit2gtk-driver'), `--port=${port}`]
  // In a group of its own, so that the display and the browser end with it.
  const driver = spawn(locate('xvfb-run', 'xvfb'), args, { detached: true, stdio: 'ignore' })
  async function call(method, path, body) {
    const { value } = await (await fetch(url + path, { method, body: JSON.stringify(body) })).json()
    if (value?.error) throw new Error(`${value.error}: ${value.message}`)
    return value
  }
  await until(() => call('GET', '/status').catch(() => false))
  const { sessionId } = await call('POST', '/session', {
    capabilities: { alwaysMatch: { timeouts: { script: 80_000 } } },
  })
  const session = `/session/${sessionId}`
  const tab = {
    goto: (to) => call('POST', `${session}/url`, { url: to }),
    evaluate: (code) =>
      call('POST', `${session}/execute/sync`, { script: 'return (0, eval)(arguments[0])', args: [code] }),
    close: () => tab.goto('about:blank'),
  }
  return {
    openTab: (to) => tab.goto(to).then(() => tab),
    async close() {
      await call('DELETE', session).catch(() => {})
      process.kill(-driver.pid, 'SIGTERM')
      await once(driver, 'exit')
    },
  }
}

/** `more` is added to puppeteer's options. */
export function launch(name, more = {}) {
  if (name === 'WebKit') return launchWebKit()
  const { args = [], extraPrefsFirefox, ...options } = LAUNCH_OPTIONS[name]()
  return launchWithPuppeteer({
    ...options,
    ...more,
    args: [...args, ...(more.args ?? [])],
    extraPrefsFirefox: { ...extraPrefsFirefox, ...more.extraPrefsFirefox },
  })
}
