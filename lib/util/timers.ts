/** About 24.8 days. Node fires a timer that is any longer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1

export type Timer = NodeJS.Timeout | undefined

/** `setTimeout` for limits, where `Infinity` means never. */
export function startTimer(delay: number, callback: () => void): Timer {
  return delay === Infinity ? undefined : setTimeout(callback, Math.min(delay, LONGEST_DELAY))
}

/** Calls back after a silence. It never keeps the process alive. */
export class Watchdog {
  readonly #limit: number
  readonly #onSilence: () => void
  #timer: Timer
  #verdict: NodeJS.Immediate | undefined

  constructor(limit: number, onSilence: () => void) {
    this.#limit = limit
    this.#onSilence = onSilence
  }

  /** Starts the silence from now. */
  reset(): void {
    clearImmediate(this.#verdict)
    this.#verdict = undefined
    if (this.#timer) this.#timer.refresh()
    else this.#timer = startTimer(this.#limit, () => this.#expire())?.unref()
  }

  stop(): void {
    clearTimeout(this.#timer)
    clearImmediate(this.#verdict)
    this.#timer = this.#verdict = undefined
  }

  #expire(): void {
    this.#timer = undefined
    // After a blocked event loop, timers run before sockets are read. What has arrived meanwhile counts.
    this.#verdict = setImmediate(this.#onSilence)
  }
}

/** Pings at an interval, and reports a ping that is still unanswered when the next is due. */
export class Heartbeat {
  readonly #watchdog: Watchdog
  #awaitingAnswer = false

  constructor(interval: number, ping: () => void, onUnanswered: () => void) {
    this.#watchdog = new Watchdog(interval, () => {
      if (this.#awaitingAnswer) return onUnanswered()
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
