import { noop } from '../../util/async.js'
import type { Tab } from './tab.js'

export interface Candidate {
  onElected(): void
  /** Another tab has taken the lock. */
  onDeposed(): void
  /** The browser gives this page no locks, as in a sandboxed frame. */
  onNoLocks(): void
}

/** One subscriber's place in the queue for a feed's lock. The tab that holds the lock makes the shared request. */
export class Election {
  readonly #tab: Tab
  readonly #key: string
  readonly #candidate: Candidate
  /** Gives up the latest request, whether that is waiting or has the lock. */
  #withdraw = noop

  constructor(tab: Tab, key: string, candidate: Candidate) {
    this.#tab = tab
    this.#key = key
    this.#candidate = candidate
  }

  /** Goes to the back of the queue, or with `steal` takes the lock from a tab that does not answer. */
  stand(steal = false): void {
    const controller = new AbortController()
    const { signal } = controller
    let release: (() => void) | undefined
    this.withdraw()
    this.#withdraw = () => {
      controller.abort()
      release?.()
    }
    const hold = (): Promise<void> =>
      new Promise((resolve) => {
        release = resolve
        if (signal.aborted) resolve()
        else this.#candidate.onElected()
      })
    this.#tab.locks.request(this.#key, steal ? { steal } : { signal }, hold).catch((error: Error) => {
      if (signal.aborted) return
      controller.abort()
      if (release || error.name === 'AbortError') this.#candidate.onDeposed()
      else this.#candidate.onNoLocks()
    })
  }

  withdraw(): void {
    this.#withdraw()
  }
}
