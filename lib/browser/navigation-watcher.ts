import { browser, inWebKit, listen } from '../util/globals.js'

const PROBE_TIMEOUT = 1000

/**
 * Tells whether the page has started a navigation, which fails its requests in Firefox and WebKit even if it then stays.
 * Stop it as soon as that no longer matters, since its listener may keep a page out of the back/forward cache.
 */
export class NavigationWatcher {
  #navigated = false
  readonly stop = listen(browser, 'beforeunload', () => (this.#navigated = true))

  /** Once true it stays so, because no event says when a navigation has been given up. */
  async hasNavigated(): Promise<boolean> {
    if (!this.#navigated && inWebKit() && (await isNavigatingInWebKit())) this.#navigated = true
    return this.#navigated
  }
}

/**
 * A worker hears no `beforeunload`, nor does a stream that starts after it. But for as long as a navigation lasts, WebKit
 * refuses every new request that is not `keepalive`, even one for a `data:` URL, which sends nothing.
 */
async function isNavigatingInWebKit(): Promise<boolean> {
  return !(await canFetch({ keepalive: false })) && canFetch({ keepalive: true })
}

async function canFetch(init: RequestInit): Promise<boolean> {
  try {
    await fetch('data:,', { ...init, signal: AbortSignal.timeout(PROBE_TIMEOUT) })
    return true
  } catch {
    return false
  }
}
