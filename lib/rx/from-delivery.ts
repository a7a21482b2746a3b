import { runtime } from '#runtime'
import type { Subscriber } from '#rxjs'
import type { Consumer, Delivery, Item } from '../delivery/delivery.js'
import { current } from '../delivery/receipts.js'
import type { InContext } from '../util/runtime.js'
import { LoopEnd } from './loop-end.js'

/**
 * A bare `retry()` or `repeat()` on a feed that ends at once, with no value, would overflow the stack or never let the
 * event loop turn. After so many such ends, each waits for a timer.
 */
const MAX_INSTANT_ENDS = 8
/** In milliseconds. */
const INSTANT = 10

/** Gives a delivery's items to a subscriber. */
class SubscriberConsumer<T> implements Consumer {
  readonly inContext = runtime.captureContext()
  readonly #subscriber: Subscriber<T>
  readonly #feed: { instantEnds: number }
  readonly #next = (value: T): void => this.#subscriber.next(value)
  /** Unset by the first item. */
  #emptySince: number | undefined = Date.now()

  constructor(subscriber: Subscriber<T>, feed: { instantEnds: number }) {
    this.#subscriber = subscriber
    this.#feed = feed
  }

  take({ value }: Item): void {
    this.#emptySince = undefined
    // A loop's body runs in a promise continuation, which has its own context.
    if (this.#subscriber instanceof LoopEnd) this.#next(value as T)
    else this.inContext(this.#next, value as T)
  }

  end(error: Error | undefined): void {
    const subscriber = this.#subscriber
    const announce = (): void => this.inContext(() => (error ? subscriber.error(error) : subscriber.complete()))
    const isInstant = Date.now() - (this.#emptySince ?? -Infinity) < INSTANT
    if (isInstant && ++this.#feed.instantEnds > MAX_INSTANT_ENDS) setTimeout(announce)
    else announce()
  }
}

/** The subscribe function of a feed whose values come from a delivery. `open` is called for each subscription, and given its context. */
export function fromDelivery<T>(open: (inContext: InContext) => Delivery): (subscriber: Subscriber<T>) => void {
  const feed = { instantEnds: 0 }
  return (subscriber) => {
    if (subscriber.closed) return
    const consumer = new SubscriberConsumer(subscriber, feed)
    try {
      const delivery = open(consumer.inContext)
      if (delivery.pending.writer) current.pipeEnd?.watch(delivery.pending.writer)
      subscriber.add(() => delivery.detach(consumer))
      delivery.attach(consumer)
    } catch (error) {
      consumer.end(error as Error)
    }
  }
}
