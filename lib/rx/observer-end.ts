import { runtime } from '#runtime'
import { Subscriber, type Observer } from '#rxjs'
import { abandon, current, fail, isWatched, hold, release } from '../delivery/receipts.js'
import { isThenable } from '../util/async.js'
import type { PipeEnd } from './pipe.js'
import { isInsideOperator } from './stage.js'
import { reportingThrow, reportUnhandled } from './subscribers.js'

/** The end of a pipe at an observer, or at `forEach`. */
export class ObserverEnd<T> extends Subscriber<T> implements PipeEnd {
  readonly isConsumer: boolean
  /** Behind `share`, values come in the context of whoever subscribed first. */
  readonly inContext = runtime.captureContext()
  readonly #observer: Partial<Observer<T>>
  /** `forEach` ends on a failure of its callback. An observer goes on, as in RxJS. */
  readonly #isForEach: boolean
  readonly #callNext = (value: T): unknown => this.#observer.next?.(value)
  /** The calls whose promises hold an event. */
  #running = 0
  #onIdle: (() => void) | undefined

  constructor(observer: Partial<Observer<T>>, isForEach: boolean) {
    super()
    this.isConsumer = isForEach || !isInsideOperator()
    this.#observer = observer
    this.#isForEach = isForEach
  }

  /** Keeps Vue from putting it in a proxy, through which its private members cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Subscription'
  }

  get isBusy(): boolean {
    return this.#running > 0
  }

  async whenIdle(): Promise<void> {
    if (this.isBusy) await new Promise<void>((resolve) => (this.#onIdle = resolve))
  }

  protected override _next(value: T): void {
    try {
      const result = this.inContext(this.#callNext, value)
      if (isThenable(result) && isWatched(current.receipts)) void this.#holdUntil(result)
    } catch (error) {
      fail(current.receipts)
      this.#onFailure(error)
    }
  }

  protected override _error(error: unknown): void {
    this.#announce(() => (this.#observer.error ? this.#observer.error(error) : reportUnhandled(error)))
  }

  protected override _complete(): void {
    this.#announce(() => this.#observer.complete?.())
  }

  async #holdUntil(result: PromiseLike<unknown>): Promise<void> {
    const receipts = hold('work')
    this.#running++
    try {
      await result
      release(receipts, 'work')
    } catch (error) {
      abandon(receipts, 'work')
      this.#onFailure(error)
    }
    if (--this.#running === 0) this.#onIdle?.()
  }

  #onFailure(error: unknown): void {
    if (this.#isForEach) this.error(error)
    else reportUnhandled(error)
  }

  #announce(tell: () => void): void {
    this.inContext(reportingThrow, tell)
    this.unsubscribe()
  }
}
