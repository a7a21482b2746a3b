import { runtime } from '#runtime'

/** About 24.8 days. A timer that is any longer fires at once. */
export const LONGEST_DELAY = 2 ** 31 - 1

export type Timer = ReturnType<typeof setTimeout> | undefined

/** What a timer has on Node. Elsewhere it is a number. */
type NodeTimer = { refresh?(): void; unref?(): void } | undefined

/** `setTimeout` for limits, where `Infinity` means never. */
export function startTimer(delay: number, callback: () => void): Timer {
  return delay === Infinity ? undefined : setTimeout(callback, Math.min(Math.max(delay, 0), LONGEST_DELAY))
}

/** The same, but it does not keep the process alive. */
export function startBackgroundTimer(delay: number, callback: () => void): Timer {
  const timer = startTimer(delay, callback)
  ;(timer as NodeTimer)?.unref?.()
  return timer
}

/** Resolves after a time, or as soon as the signal aborts. */
export function delay(time: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = startTimer(time, wake)
    if (signal?.aborted) wake()
    else signal?.addEventListener('abort', wake)
  })
}

/** The longest that a limit is put off because its timer was late. */
const MAX_GRACE = 1000

/**
 * A timer that is late shows that the process has stood still. Timers run before sockets are read, so an answer that came
 * in time may be waiting. It gets as long again to be read.
 */
function graceAfter(dueAt: number): number {
  return Math.min(Date.now() - dueAt, MAX_GRACE)
}

/** A limit on the wait for an answer. */
export class Deadline {
  #timer: Timer

  constructor(limit: number, onExpired: () => void) {
    const dueAt = Date.now() + limit
    this.#timer = startTimer(limit, () => {
      const grace = graceAfter(dueAt)
      if (grace > 0) this.#timer = startTimer(grace, onExpired)
      else onExpired()
    })
  }

  cancel(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
  }
}

/** Calls back after a silence. It never keeps the process alive. */
export class Watchdog {
  readonly #limit: number
  readonly #onSilence: () => void
  #timer: Timer
  #dueAt = 0
  #expired = false

  constructor(limit: number, onSilence: () => void) {
    this.#limit = limit
    this.#onSilence = onSilence
  }

  /** Starts the silence from now. */
  reset(): void {
    const timer = this.#timer as NodeTimer
    this.#dueAt = Date.now() + this.#limit
    if (timer?.refresh && !this.#expired) return timer.refresh()
    this.stop()
    this.#timer = startBackgroundTimer(this.#limit, () => this.#expire())
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#expired = false
  }

  #expire(): void {
    const report = (): void => runtime.nextTurn(() => this.#expired && this.#onSilence())
    const grace = graceAfter(this.#dueAt)
    this.#expired = true
    if (grace > 0) this.#timer = startBackgroundTimer(grace, report)
    else report()
  }
}
