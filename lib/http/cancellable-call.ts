import { closedError, ShotgunError } from '../errors.js'
import { onAbort } from '../util/async.js'
import { inBrowser } from '../util/globals.js'
import type { Task } from '../util/task-group.js'
import { Deadline } from '../util/timers.js'
import type { Context } from './context.js'
import { DEFAULT_TIMEOUT, type HeadOptions } from './request.js'
import type { Outcome } from './response.js'

const MAY_BE_QUEUED =
  'It may be waiting behind other requests, as a browser has only six HTTP/1.1 connections to an origin for all its tabs; ' +
  'share feeds with sharedFetch, or serve HTTP/2'

/** A promise that also ends on its timeout, its signal or the connection's close, and then cleans up, once. */
export class CancellableCall<T> implements Task, Outcome<T> {
  readonly promise: Promise<T>
  settled = false
  readonly #finished: () => void
  readonly #cleanUp: (error?: Error) => void
  readonly #unwatch: () => void
  readonly #deadline: Deadline
  #resolve!: (value: T) => void
  #reject!: (error: Error) => void

  /** `describe` names the call in the message of a timeout. */
  constructor(context: Context, options: HeadOptions, describe: () => string, cleanUp: (error?: Error) => void) {
    context.tasks.admit(options.signal)
    const timeout = options.timeout ?? context.timeout ?? DEFAULT_TIMEOUT
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
    this.#cleanUp = cleanUp
    this.#unwatch = onAbort(options.signal, (error) => this.reject(error))
    this.#deadline = new Deadline(timeout, () => this.reject(timeoutError(describe(), timeout)))
    this.#finished = context.tasks.add(this)
  }

  resolve(value: T): void {
    if (this.#settle()) this.#resolve(value)
  }

  reject(error: Error): void {
    if (this.#settle(error)) this.#reject(error)
  }

  close(): void {
    this.reject(closedError())
  }

  stopClock(): void {
    this.#deadline.cancel()
  }

  #settle(error?: Error): boolean {
    if (this.settled) return false
    this.settled = true
    this.stopClock()
    this.#unwatch()
    this.#cleanUp(error)
    this.#finished()
    return true
  }
}

export function timeoutError(what: string, timeout: number): ShotgunError {
  const message = `${what} timed out after ${timeout} ms; raise timeout`
  return new ShotgunError('timeout', inBrowser() ? `${message}. ${MAY_BE_QUEUED}` : message)
}
