import { Watchdog } from '../../util/timers.js'

/** Pings at an interval, and reports a ping that is still unanswered when the next is due. */
export class Heartbeat {
  readonly #watchdog: Watchdog
  #awaitingAnswer = false

  /** `isProgressing` is asked at each beat. A ping may be stuck behind an upload that the peer is reading. */
  constructor(interval: number, ping: () => void, onUnanswered: () => void, isProgressing = () => false) {
    this.#watchdog = new Watchdog(interval, () => {
      if (!isProgressing() && this.#awaitingAnswer) return onUnanswered()
      this.#awaitingAnswer = true
      this.#watchdog.reset()
      ping()
    })
  }

  start(): void {
    this.answered()
    this.#watchdog.reset()
  }

  answered(): void {
    this.#awaitingAnswer = false
  }

  stop(): void {
    this.#watchdog.stop()
  }
}
