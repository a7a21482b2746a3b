import type { Subscriber } from 'rxjs'
import type { Consumer, Delivery } from '../delivery/delivery.js'
import { current } from '../delivery/receipts.js'
import { runtime } from '../util/runtime.js'
import { LoopEnd } from './loop-end.js'

/** A bare `retry()` or `repeat()` on a feed that ends at once would recurse without end. After so many it waits. */
const MAX_INSTANT_ENDS = 8

/** The subscribe function of a feed whose values come from a delivery. `open` is called for each subscription. */
export function fromDelivery<T>(open: () => Delivery): (subscriber: Subscriber<T>) => void {
  let instantEnds = 0
  return (subscriber) => {
    if (subscriber.closed) return
    let subscribing = true
    const end = (error: unknown): void => {
      const announce = (): void => (error ? subscriber.error(error) : subscriber.complete())
      if (subscribing && ++instantEnds > MAX_INSTANT_ENDS) setTimeout(announce)
      else announce()
    }
    const consumer: Consumer<unknown> = {
      // A loop's body runs in a promise continuation, which has its own context.
      inContext: subscriber instanceof LoopEnd ? undefined : runtime.captureContext(),
      take: (item) => subscriber.next(item.value as T),
      end,
    }
    try {
      const delivery = open()
      if (delivery.ledger.keeper) current.pipeEnd?.watch(delivery.ledger.keeper)
      subscriber.add(() => delivery.detach(consumer))
      delivery.attach(consumer)
    } catch (error) {
      end(error)
    }
    subscribing = false
  }
}
