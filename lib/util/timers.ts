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

/** Calls back after a silence. It never keeps the process alive. */
export class Watchdog {
  readonly #limit: number
  readonly #onSilence: () => void
  #timer: Timer
  #expired = false

  constructor(limit: number, onSilence: () => void) {
    this.#limit = limit
    this.#onSilence = onSilence
  }

  /** Starts the silence from now. */
  reset(): void {
    const timer = this.#timer as NodeTimer
    if (timer?.refresh) return timer.refresh()
    this.stop()
    this.#timer = startBackgroundTimer(this.#limit, () => this.#expire())
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#expired = false
  }

  #expire(): void {
    this.#timer = undefined
    this.#expired = true
    // After a blocked event loop, timers run before sockets are read. What has arrived meanwhile counts.
    runtime.nextTurn(() => this.#expired && this.#onSilence())
  }
}
