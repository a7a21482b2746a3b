import { browser, inWorker, listen } from '../util/globals.js'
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

/** Follows the life of the page, until it is stopped. */
export class PageWatcher {
  /** Set while the page is frozen, or in the back/forward cache. */
  away: 'frozen' | 'cached' | undefined
  /** Set once the page has been hidden for `hiddenTimeout`, until it is shown. */
  longHidden = false
  readonly #listener: PageListener
  readonly #hiddenTimeout: number
  readonly #stops: (() => void)[] = []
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

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop()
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
