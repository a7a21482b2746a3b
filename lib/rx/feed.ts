import { isObservable, Observable } from '#rxjs'
import type { Observer, Operator, OperatorFunction as Op, Subscription } from '#rxjs'
import { NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import { invalid } from '../errors.js'
import { LoopEnd } from './loop-end.js'
import { ObserverEnd } from './observer-end.js'
import { subscribing } from './stage.js'
import { isSubscriber } from './subscribers.js'

/** The feeds that `pipe` has made of what a hand-written operator returned. */
const wrapped = new WeakSet<object>()

/** An observable that `for await` can read, and whose consumer says when an event is done. */
export class Feed<T> extends Observable<T> implements AsyncIterable<T> {
  /** As RxJS's `pipe`, but the result is a `Feed` too. */
  override pipe(): Feed<T>
  override pipe<A>(a: Op<T, A>): Feed<A>
  override pipe<A, B>(a: Op<T, A>, b: Op<A, B>): Feed<B>
  override pipe<A, B, C>(a: Op<T, A>, b: Op<A, B>, c: Op<B, C>): Feed<C>
  override pipe<A, B, C, D>(a: Op<T, A>, b: Op<A, B>, c: Op<B, C>, d: Op<C, D>): Feed<D>
  override pipe<A, B, C, D, E>(a: Op<T, A>, b: Op<A, B>, c: Op<B, C>, d: Op<C, D>, e: Op<D, E>): Feed<E>
  override pipe<A, B, C, D, E, F>(...ops: [Op<T, A>, Op<A, B>, Op<B, C>, Op<C, D>, Op<D, E>, Op<E, F>]): Feed<F>
  override pipe<A, B, C, D, E, F, G>(
    ...ops: [Op<T, A>, Op<A, B>, Op<B, C>, Op<C, D>, Op<D, E>, Op<E, F>, Op<F, G>]
  ): Feed<G>
  override pipe<A, B, C, D, E, F, G, H>(
    ...ops: [Op<T, A>, Op<A, B>, Op<B, C>, Op<C, D>, Op<D, E>, Op<E, F>, Op<F, G>, Op<G, H>]
  ): Feed<H>
  override pipe<A, B, C, D, E, F, G, H, I>(
    ...ops: [Op<T, A>, Op<A, B>, Op<B, C>, Op<C, D>, Op<D, E>, Op<E, F>, Op<F, G>, Op<G, H>, Op<H, I>]
  ): Feed<I>
  override pipe(...ops: Op<never, unknown>[]): Feed<unknown>
  override pipe(...operators: Op<never, unknown>[]): Observable<unknown> {
    return operators.reduce<Observable<unknown>>((source, operator) => {
      const result = operator(source as Observable<never>)
      // A subclass is left as it is: it has members of its own, such as `connect`.
      if (!isPlainObservable(result)) return result
      const feed = toFeed(result)
      wrapped.add(feed)
      return feed
    }, this)
  }

  /** How RxJS's operators make their result. */
  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new Feed<R>(), { source: this, operator })
  }

  /** As RxJS's `subscribe`. With a checkpoint or `resync`, a promise that `next` returns holds its event. */
  override subscribe(
    observer?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: Observer<T>['error'] | null,
    complete?: (() => void) | null,
  ): Subscription {
    const callbacks = observer && typeof observer === 'object' ? observer : { next: observer, error, complete }
    // It is one already if it comes from an operator, or from a function such as `firstValueFrom`.
    const subscriber = isSubscriber(observer) ? observer : new ObserverEnd(callbacks as Partial<Observer<T>>, false)
    return subscribing(subscriber, () => super.subscribe(subscriber), this.operator !== undefined || wrapped.has(this))
  }

  /** With a checkpoint or `resync`, a promise that `next` returns holds its event, and rejects the result if it fails. */
  override forEach(next: (value: T) => unknown): Promise<void> {
    return new Promise((complete, error) => this.subscribe(new ObserverEnd({ next, error, complete }, true)))
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const end = new LoopEnd<T>()
    withReceipts(NO_RECEIPTS, () => this.subscribe(end))
    return end.iterator()
  }
}

/** Whether it is of the class `Observable` itself, from any copy of RxJS. */
function isPlainObservable(value: unknown): boolean {
  return isObservable(value) && Object.getPrototypeOf(Object.getPrototypeOf(value)) === Object.prototype
}

/** Makes a feed of any observable, such as a `merge` of feeds, or `of(...)` as a stub in a test. */
export function toFeed<T>(observable: Observable<T>): Feed<T> {
  if (observable instanceof Feed) return observable as Feed<T>
  if (!isObservable(observable)) throw invalid('toFeed takes an observable')
  return Object.assign(new Feed<T>(), { source: observable })
}
