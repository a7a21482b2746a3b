import { runtime } from '#runtime'
import type { Subscriber } from '#rxjs'
import type { Consumer, Delivery } from '../delivery/delivery.js'
import { NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import type { InContext } from '../util/runtime.js'
import { LoopEnd } from './loop-end.js'
import { ObserverEnd } from './observer-end.js'
import { stageOf, warnIfOpenedForEvent } from './stage.js'

/**
 * A bare `retry()` or `repeat()` on a feed that ends at once, with no value, would overflow the stack or never let the
 * event loop turn. After so many such ends, each waits for a turn.
 */
const MAX_INSTANT_ENDS = 8
/** In milliseconds. */
const INSTANT = 10

/** The subscribe function of a feed whose values come from a delivery. `open` is called for each subscription. */
export function fromDelivery<T>(open: (inContext: InContext) => Delivery): (subscriber: Subscriber<T>) => void {
  let instantEnds = 0
  return (subscriber) => {
    const stage = stageOf(subscriber)
    if (stage.closed) return
    const inContext = subscriber instanceof ObserverEnd ? subscriber.inContext : runtime.captureContext()
    const startedAt = Date.now()
    let isEmpty = true
    const next = (value: T): void => subscriber.next(value)
    // A loop's body runs in a promise continuation, which has its own context.
    const entersContext = subscriber instanceof LoopEnd || subscriber instanceof ObserverEnd
    const consumer: Consumer = {
      take({ value }) {
        isEmpty = false
        if (entersContext) next(value as T)
        else inContext(next, value as T)
      },
      end(error) {
        const announce = (): void => inContext(() => (error ? subscriber.error(error) : subscriber.complete()))
        if (isEmpty && Date.now() - startedAt < INSTANT && ++instantEnds > MAX_INSTANT_ENDS) runtime.nextTurn(announce)
        else announce()
      },
    }
    try {
      const delivery = open(inContext)
      warnIfOpenedForEvent(stage)
      stage.pipe.addSource(subscriber, delivery.pending, () => delivery.detach(consumer))
      delivery.attach(consumer)
    } catch (error) {
      // It is no failure of an event that happens to be under way.
      withReceipts(NO_RECEIPTS, () => consumer.end(error as Error))
    }
  }
}
