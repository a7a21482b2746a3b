// All that relies on how RxJS 7's subscribers are made. They are known by their shape, so any copy of RxJS will do.
import { firstValueFrom, Observable, type Observer } from '#rxjs'

/** The calls that a subscriber gets. */
export interface SubscriberCalls {
  next(value: unknown): void
  error(error: unknown): void
  complete(): void
  add(teardown: unknown): void
  unsubscribe(): void
}

export interface AnySubscriber extends SubscriberCalls {
  readonly closed: boolean
  remove(teardown: unknown): void
}

type AnyTeardown = (() => void) | { unsubscribe(): void }

/** An operator's subscriber has the next one here. The last has an object that holds the observer. */
interface Linked {
  destination?: { partialObserver?: Partial<Observer<unknown>> } | null
}

const METHODS = ['next', 'error', 'complete', 'add', 'remove', 'unsubscribe'] as const

/** Global, so that both builds of this package find each other's. */
const INTERCEPTOR = Symbol.for('shotgun-sse.interceptor.2')

type Intercepted = AnySubscriber & { [INTERCEPTOR]: SubscriberCalls }

const FORWARDERS: SubscriberCalls & ThisType<Intercepted> = {
  next(value) {
    this[INTERCEPTOR].next(value)
  },
  error(error) {
    this[INTERCEPTOR].error(error)
  },
  complete() {
    this[INTERCEPTOR].complete()
  },
  add(teardown) {
    this[INTERCEPTOR].add(teardown)
  },
  unsubscribe() {
    this[INTERCEPTOR].unsubscribe()
  },
}

export function isSubscriber(value: unknown): value is AnySubscriber {
  return METHODS.every((name) => typeof (value as Partial<AnySubscriber> | null | undefined)?.[name] === 'function')
}

/** The subscriber that this one passes its values to, unless it ends a pipe. */
export function destinationOf(subscriber: AnySubscriber): AnySubscriber | undefined {
  const { destination } = subscriber as Linked
  return isSubscriber(destination) ? destination : undefined
}

/** Makes the calls of this one subscriber go to `interceptor`. Returns its own methods. */
export function intercept(subscriber: AnySubscriber, interceptor: SubscriberCalls): SubscriberCalls {
  Object.assign(subscriber, FORWARDERS, { [INTERCEPTOR]: interceptor })
  return Object.getPrototypeOf(subscriber) as SubscriberCalls
}

export function interceptorOf(subscriber: object): SubscriberCalls | undefined {
  return (subscriber as Partial<Intercepted>)[INTERCEPTOR]
}

/** What a subscription is going to end or call when it is unsubscribed. The list had another name before RxJS 7.5.5. */
export function teardownsOf(subscription: object): AnyTeardown[] {
  const { _finalizers, _teardowns } = subscription as Record<string, AnyTeardown[] | null | undefined>
  return [...(_finalizers ?? _teardowns ?? [])]
}

/** Whether the operator that feeds this subscriber has something scheduled. */
export function hasTimer(subscription: object): boolean {
  return teardownsOf(subscription).some((each) => 'schedule' in each || (!isSubscriber(each) && hasTimer(each)))
}

/** Sets the flag alone, and tears nothing down. */
export function setClosed(subscriber: AnySubscriber, closed: boolean): void {
  Object.assign(subscriber, { closed })
}

/** Tells of a throw of the observer that a subscriber ends in, which RxJS would hide from everything before it. */
export function onObserverThrow(subscriber: AnySubscriber, onThrow: () => void): void {
  const { destination } = subscriber as Linked
  const observer = destination?.partialObserver
  if (!observer) return
  const next = (value: unknown): void => {
    try {
      observer.next?.(value)
    } catch (error) {
      onThrow()
      throw error
    }
  }
  destination.partialObserver = {
    next,
    error: observer.error?.bind(observer),
    complete: observer.complete?.bind(observer),
  }
}

let codeOfFirstValueFrom: string | undefined

/**
 * Whether a subscriber is that of `firstValueFrom`, which leaves because it has its value. That of RxJS's own `forEach`
 * leaves when it has caught a throw, and nothing but its code shows the difference. Where the code is not the same as
 * in our RxJS, or all functions read alike, the answer is no, which can only make an event come again.
 */
export function isFirstValueFrom(subscriber: AnySubscriber): boolean {
  if (codeOfFirstValueFrom === undefined) {
    void firstValueFrom(new Observable((sample) => void (codeOfFirstValueFrom = codeOf(sample))))
  }
  return codeOf(subscriber) === codeOfFirstValueFrom && codeOfFirstValueFrom.includes('unsubscribe')
}

function codeOf(subscriber: object): string {
  return String((subscriber as Linked).destination?.partialObserver?.next).replace(/\s+/g, '')
}

/** Has RxJS report an error that no observer takes, in the way that the application has configured. */
export function reportUnhandled(error: unknown): void {
  new Observable((subscriber) => subscriber.error(error)).subscribe()
}

/** For a call that may end a subscription. It throws if a `finalize` does, which must not stop our own work. */
export function reportingThrow(call: () => void): void {
  try {
    call()
  } catch (error) {
    reportUnhandled(error)
  }
}
