import { interceptorOf, reportingThrow, setClosed, teardownsOf, type AnySubscriber } from './subscribers.js'

interface OfPipe {
  readonly pipe: unknown
  readonly teardown: Teardown
}

/**
 * Stops one subscriber of a pipe that has to wait for its last save. All that could begin more work ends at once, as
 * it does in RxJS: timers, inner subscriptions and the operator's own clean-up. Only what `finalize` added waits.
 */
export class Teardown {
  /** Whether a function that is added now is the operator's own. `finalize` adds its after the source is subscribed to. */
  isOperators = false
  readonly #subscriber: AnySubscriber
  readonly #pipe: unknown
  #operators: unknown[] | undefined
  #looksClosed = false

  constructor(subscriber: AnySubscriber, pipe: unknown) {
    this.#subscriber = subscriber
    this.#pipe = pipe
  }

  onAdded(teardown: unknown): void {
    if (this.isOperators && typeof teardown === 'function') (this.#operators ??= []).push(teardown)
  }

  /** Stops this subscriber and those before it. A source such as `range` goes on until its subscriber looks closed. */
  stop(looksClosed: boolean): void {
    const subscriber = this.#subscriber
    if (subscriber.closed) return
    setClosed(subscriber, (this.#looksClosed = looksClosed))
    for (const teardown of teardownsOf(subscriber)) {
      const stage = interceptorOf(teardown) as OfPipe | undefined
      if (stage && stage.pipe === this.#pipe) stage.teardown.stop(true)
      else if (typeof teardown !== 'function') reportingThrow(() => teardown.unsubscribe())
      else if (this.#operators?.includes(teardown)) {
        subscriber.remove(teardown)
        reportingThrow(teardown)
      }
    }
  }

  /** Lets `unsubscribe` do the rest. */
  resume(): void {
    if (this.#looksClosed) setClosed(this.#subscriber, (this.#looksClosed = false))
    this.#operators = undefined
  }
}

export function teardownOf(subscriber: AnySubscriber): Teardown {
  return (interceptorOf(subscriber) as unknown as OfPipe).teardown
}
