import { noop } from '../util/async.js'
import { browser, inWorker, type Listenable } from '../util/globals.js'
import { startTimer, type Timer } from '../util/timers.js'

/** A worker is not told that it was frozen with its page. It can only see that its timers have stood still. */
const WORKER_TICK = 500
const WORKER_GAP = 3 * WORKER_TICK

export interface PageListener {
  /** `away` or `longHidden` has changed. */
  onPageChange(): void
  /** The page runs again after it has stood still. */
  onThaw?(): void
}

/** Returns the way to stop listening. */
export function listen(
  target: Listenable,
  type: string,
  listener: (event: { persisted?: boolean }) => void,
): () => void {
  target.addEventListener?.(type, listener)
  return () => target.removeEventListener?.(type, listener)
}

/** Follows the life of the page, until it is stopped. */
export class PageWatcher {
  /** Set while the page is frozen, or in the back/forward cache. */
  away: 'frozen' | 'cached' | undefined
  /** Set once the page has been hidden for `hiddenTimeout`, until it is shown. */
  longHidden = false
  /** Set when a navigation starts, which in Firefox and WebKit fails every request even if the page then stays. */
  navigated = false
  readonly #listener: PageListener
  readonly #hiddenTimeout: number
  readonly #stops: (() => void)[] = []
  #stopWatchingNavigation = noop
  #hiddenTimer: Timer

  /** Gives nothing where there is no page. */
  static start(listener: PageListener, hiddenTimeout = Infinity): PageWatcher | undefined {
    return browser.document?.addEventListener || inWorker() ? new PageWatcher(listener, hiddenTimeout) : undefined
  }

  private constructor(listener: PageListener, hiddenTimeout: number) {
    this.#listener = listener
    this.#hiddenTimeout = hiddenTimeout
    const { document } = browser
    if (!document) {
      this.#watchTimers()
      return
    }
    this.#stops.push(
      listen(browser, 'pagehide', ({ persisted }) => persisted && this.#leave('cached')),
      listen(browser, 'pageshow', () => this.#comeBack()),
      listen(document, 'freeze', () => this.#leave('frozen')),
      listen(document, 'resume', () => this.#comeBack()),
      listen(document, 'visibilitychange', () => this.#onVisibility()),
    )
    this.#startHiddenTimer()
  }

  /** Only for as long as it matters, since such a listener may keep a page out of the back/forward cache. */
  watchNavigation(wanted: boolean): void {
    this.#stopWatchingNavigation()
    this.navigated = false
    this.#stopWatchingNavigation = wanted ? listen(browser, 'beforeunload', () => (this.navigated = true)) : noop
  }

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop()
    this.watchNavigation(false)
    clearTimeout(this.#hiddenTimer)
  }

  get #isHidden(): boolean {
    return browser.document?.visibilityState === 'hidden' || browser.document?.hidden === true
  }

  #leave(reason: 'frozen' | 'cached'): void {
    this.away ??= reason
    this.#listener.onPageChange()
  }

  #comeBack(): void {
    if (!this.away) return
    this.away = undefined
    this.#listener.onThaw?.()
    this.#listener.onPageChange()
  }

  #onVisibility(): void {
    if (this.#isHidden) return this.#startHiddenTimer()
    clearTimeout(this.#hiddenTimer)
    this.#hiddenTimer = undefined
    this.longHidden = false
    this.#listener.onPageChange()
  }

  #startHiddenTimer(): void {
    if (!this.#isHidden) return
    this.#hiddenTimer ??= startTimer(this.#hiddenTimeout, () => {
      this.longHidden = true
      this.#listener.onPageChange()
    })
  }

  #watchTimers(): void {
    let lastTick = Date.now()
    const ticker = setInterval(() => {
      if (Date.now() - lastTick > WORKER_GAP) this.#listener.onThaw?.()
      lastTick = Date.now()
    }, WORKER_TICK)
    this.#stops.push(() => clearInterval(ticker))
  }
}
