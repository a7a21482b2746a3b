import { Observable, type Subscriber } from 'rxjs'
import { toError } from '../errors.js'
import type { Consumer, Item } from '../delivery/delivery.js'

/** What a feed's consumers attach to. */
export interface Outlet<T> {
  attach(consumer: Consumer<Item<T>>): void
  detach(consumer: Consumer<Item<T>>): void
  drain(): void
  /** Resolves once what has been consumed is on record, and rejects if it could not be. */
  flush?(): Promise<void>
}

/** An observable that `for await` can read too. Only the loop can slow the server down. */
export class Feed<T> extends Observable<T> implements AsyncIterable<T> {
  readonly #open: () => Outlet<T>

  /** `open` is called for each subscription and each loop. */
  constructor(open: () => Outlet<T>) {
    super((subscriber) => {
      if (!subscriber.closed) observe(open(), subscriber)
    })
    this.#open = open
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new FeedIterator(this.#open)
  }
}

function observe<T>(outlet: Outlet<T>, subscriber: Subscriber<T>): void {
  const consumer: Consumer<Item<T>> = {
    ready: true,
    take: (item) => subscriber.next(item.value),
    end: (error) => (error ? subscriber.error(error) : subscriber.complete()),
  }
  // Before attaching: the subscriber may leave while the backlog is being handed over.
  subscriber.add(() => outlet.detach(consumer))
  outlet.attach(consumer)
}

interface Ask<T> {
  resolve(result: IteratorResult<T>): void
  reject(error: Error): void
}

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/** Written out because a generator cannot be left while it waits, and costs several promises an item. */
class FeedIterator<T> implements AsyncIterableIterator<T>, Consumer<Item<T>> {
  ready = false
  readonly #outlet: Outlet<T> | undefined
  readonly #asks: Ask<T>[] = []
  /** An item that was there for the asking, on its way out of `next()`. */
  #taken: Item<T> | undefined
  #ended = false
  #error: Error | undefined

  constructor(open: () => Outlet<T>) {
    try {
      this.#outlet = open()
      this.#outlet.attach(this)
    } catch (error) {
      this.end(toError(error))
    }
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<T>> {
    this.ready = true
    if (this.#asks.length === 0) this.#outlet?.drain()
    const item = this.#taken
    if (item) {
      this.#taken = undefined
      return Promise.resolve({ done: false, value: item.value })
    }
    return new Promise((resolve, reject) => {
      this.#asks.push({ resolve, reject })
      if (this.#ended) this.#answerAll()
    })
  }

  async return(): Promise<IteratorResult<T>> {
    if (this.#ended) return DONE
    this.#outlet?.detach(this)
    this.end(undefined)
    await this.#outlet?.flush?.()
    return DONE
  }

  take(item: Item<T>): void {
    const ask = this.#asks.shift()
    if (ask) ask.resolve({ done: false, value: item.value })
    else this.#taken = item
    this.ready = this.#asks.length > 0
  }

  end(error: Error | undefined): void {
    this.#ended = true
    this.#error = error
    this.#answerAll()
  }

  #answerAll(): void {
    for (const ask of this.#asks.splice(0)) {
      if (this.#error) ask.reject(this.#error)
      else ask.resolve(DONE)
      this.#error = undefined
    }
  }
}
