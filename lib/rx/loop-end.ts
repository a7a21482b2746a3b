import { abandon, hold, release, type Receipts } from '../delivery/receipts.js'
import { ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { Queue } from '../util/queue.js'
import { PipeEnd } from './pipe-end.js'

/** A stream waits for the loop. Any other observable cannot be made to. */
const MAX_WAITING = 1_000_000

type Result<T> = IteratorResult<T, undefined>

const DONE: Result<never> = Object.freeze({ value: undefined, done: true })

/**
 * The end of a pipe at `for await`. A value holds its stream back until the loop asks for the next.
 * Written out because a generator cannot be left while it waits, and costs several promises a value.
 */
export class LoopEnd<T> extends PipeEnd<T> {
  readonly #waiting = new Queue<[T, Receipts | undefined]>()
  /** Calls of `next()` that have no value yet. */
  readonly #asks: ((result: Result<T> | Promise<Result<T>>) => void)[] = []
  /** Of the value that the loop is working on. */
  #inHand: Receipts | undefined
  #ended = false
  #announced = false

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

  protected override _next(value: T): void {
    this.inspect()
    if (this.#asks.length > 0) {
      // With a further ask waiting, the loop has already asked for the value after this one.
      if (this.#asks.length === 1) this.#inHand = hold('block')
      this.#asks.shift()!({ value, done: false })
    } else if (this.#waiting.length < MAX_WAITING) {
      this.#waiting.push([value, hold('block')])
    } else {
      this.error(new ShotgunError('too_large', `More than ${MAX_WAITING} values are waiting for the loop`))
    }
  }

  protected onEnd(): void {
    this.#ended = true
    this.unsubscribe()
    for (const answer of this.#asks.splice(0)) answer(this.#announce())
  }

  #ask(): Promise<Result<T>> {
    const done = this.#inHand
    this.#inHand = undefined
    // This may bring the next value.
    release(done, 'block')
    const waiting = this.#waiting.shift()
    if (waiting) {
      this.#inHand = waiting[1]
      return Promise.resolve({ value: waiting[0], done: false })
    }
    return this.#ended ? this.#announce() : new Promise((resolve) => this.#asks.push(resolve))
  }

  #leave(): Promise<Result<T>> {
    const undone = [this.#inHand, ...this.#waiting.removeAll().map(([, receipts]) => receipts)]
    this.#inHand = this.failure = undefined
    this.#ended = true
    this.unsubscribe()
    for (const receipts of undone) abandon(receipts, 'block')
    for (const answer of this.#asks.splice(0)) answer(DONE)
    return this.#announce()
  }

  /** Only the first to ask hears an error. */
  async #announce(): Promise<Result<T>> {
    if (this.#announced) return DONE
    this.#announced = true
    await this.saved()
    if (this.failure) throw this.failure.error
    return DONE
  }
}
