import { Subscriber } from 'rxjs'
import { current, fail } from '../delivery/receipts.js'

/** A subscriber with the field by which RxJS 7 links it to the next operator's. */
interface Linked {
  destination?: unknown
  error(error: unknown): void
}

function failAndPassOn(this: Linked, error: unknown): void {
  fail(current.receipts)
  ;(Object.getPrototypeOf(this) as Linked).error.call(this, error)
}

/**
 * Makes an error anywhere from this subscriber down fail the event that is on its way. The pipe's end cannot do it
 * alone: `retry` and `catchError` keep the error from it, and to the source a throw looks like `take(n)`.
 */
export function failEventsOnError(subscriber: unknown): void {
  while (subscriber instanceof Subscriber) {
    const link = subscriber as unknown as Linked
    if (link.error === failAndPassOn) return
    link.error = failAndPassOn
    subscriber = link.destination
  }
}
