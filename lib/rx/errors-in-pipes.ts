import { Subscriber, type Observer } from '#rxjs'
import { current, fail } from '../delivery/receipts.js'

/** A subscriber with the field by which RxJS 7 links it to the next operator's. */
interface Linked {
  /** That of the last one holds the observer. */
  destination?: { partialObserver?: Partial<Observer<unknown>> }
  closed: boolean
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
    if (link.destination?.partialObserver) watchObserver(link, link.destination.partialObserver)
    subscriber = link.destination
  }
}

/** For a pipe that ends on a plain observable, such as a `merge` of feeds. RxJS would hide its observer's throw. */
function watchObserver(link: Linked, observer: Partial<Observer<unknown>>): void {
  // `forEach` catches the throw itself, and leaves. Its mark is that a promise's `resolve` is its `complete`.
  const leavesOnlyOnThrow = observer.complete?.length === 1
  const next = (value: unknown): void => {
    try {
      observer.next?.(value)
      if (leavesOnlyOnThrow && link.closed) fail(current.receipts)
    } catch (error) {
      fail(current.receipts)
      throw error
    }
  }
  const { error, complete } = observer
  link.destination!.partialObserver = { next, error: error?.bind(observer), complete: complete?.bind(observer) }
}
