import { Subscriber } from '#rxjs'
import { abandon, hold, release, type Receipts } from '../delivery/receipts.js'
import { ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { Queue } from '../util/queue.js'
import type { Failure, PipeEnd } from './pipe.js'
import { stageOf } from './stage.js'
import { reportingThrow } from './subscribers.js'

/** A stream waits for the loop. Any other observable cannot be made to. */
const MAX_WAITING = 1_000_000

type Result<T> = IteratorResult<T, undefined>

const DONE: Result<never> = Object.freeze({ value: undefined, done: true })

/**
 * The end of a pipe at `for await`. A value holds its stream back until the loop asks for the next.
 * Written out because a generator cannot be left while it waits, and costs several promises a value.
 */
export class LoopEnd<T> extends Subscriber<T> implements PipeEnd {
  readonly isConsumer = true
  /** The values that the loop has not asked for yet, and their receipts. */
  readonly #waiting = new Queue<T>()
  readonly #receipts = new Queue<Receipts | undefined>()
  /** Calls of `next()` that have no value yet. */
  readonly #asks: ((result: Result<T> | Promise<Result<T>>) => void)[] = []
  /** Of the value that the loop is working on. */
  #inHand: Receipts | undefined
  #onIdle: (() => void) | undefined
  #ended = false
  #failure: Failure

  iterator(): AsyncIterableIterator<T> {
    const iterator: AsyncIterableIterator<T> = {
      next: () => this.#ask(),
      return: () => this.#leave(),
      throw: async (error: unknown) => {
        await this.#leave().catch(noop)
        throw error
      },
      [Symbol.asyncIterator]: () => iterator,
    }
    return iterator
  }

  async whenIdle(): Promise<void> {
    if (this.#asks.length === 0 && !this.#ended) await new Promise<void>((resolve) => (this.#onIdle = resolve))
  }

  protected override _next(value: T): void {
    if (this.#asks.length > 0) {
      // With a further ask waiting, the loop has already asked for the value after this one.
      if (this.#asks.length === 1) this.#inHand = hold('block')
      this.#asks.shift()!({ value, done: false })
    } else if (this.#waiting.length < MAX_WAITING) {
      this.#waiting.push(value)
      this.#receipts.push(hold('block'))
    } else {
      this.error(new ShotgunError('too_large', `More than ${MAX_WAITING} values are waiting for the loop`))
    }
  }

  protected override _error(error: unknown): void {
    this.#failure = { error }
    this._complete()
  }

  protected override _complete(): void {
    this.#ended = true
    for (const answer of this.#asks.splice(0)) answer(this.#announce())
    this.unsubscribe()
  }

  #ask(): Promise<Result<T>> {
    const done = this.#inHand
    this.#inHand = undefined
    // This may bring the next value.
    release(done, 'block')
    if (this.#waiting.length > 0) {
      this.#inHand = this.#receipts.shift()
      return Promise.resolve({ value: this.#waiting.shift()!, done: false })
    }
    this.#onIdle?.()
    return this.#ended ? this.#announce() : new Promise((resolve) => this.#asks.push(resolve))
  }

  async #leave(): Promise<Result<T>> {
    const undone = [this.#inHand, ...this.#receipts.removeAll()]
    this.#waiting.removeAll()
    const wasOpen = !this.closed
    this.#inHand = this.#failure = undefined
    this.#ended = true
    reportingThrow(() => this.unsubscribe())
    for (const receipts of undone) abandon(receipts, 'block')
    for (const answer of this.#asks.splice(0)) answer(DONE)
    this.#onIdle?.()
    if (wasOpen) this.#failure = await stageOf(this).pipe.saved()
    return this.#announce()
  }

  /** Only the first to ask hears an error. */
  #announce(): Promise<Result<T>> {
    const failure = this.#failure
    this.#failure = undefined
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- what a pipe failed with, as it is
    return failure ? Promise.reject(failure.error) : Promise.resolve(DONE)
  }
}
