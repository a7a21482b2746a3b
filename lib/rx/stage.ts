// Follows events from subscriber to subscriber, to tell which are done. The rule:
//
// An event is done once its way down the pipe has returned, and everything that holds it has let go.
// An error on that way fails it, unless the event's own inner subscription deals with the error.
// So does a subscriber that leaves on it, unless it had passed the event on, or another branch of a shared feed stays.
import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import { current, fail, listOf, NO_RECEIPTS, withReceipts, type Receipts } from '../delivery/receipts.js'
import { sharedByBuilds } from '../util/globals.js'
import { AsyncWarning, warnOfRunningAhead } from './async-warning.js'
import { failUnlessBranchStays, noteBranch } from './branches.js'
import { InnerSubscription } from './inner-subscription.js'
import { noteErrorTaken, Pipe, type Failure, type PipeEnd } from './pipe.js'
import { destinationOf, intercept, interceptorOf, isFirstValueFrom, isSubscriber } from './subscribers.js'
import { onObserverThrow, reportingThrow, type AnySubscriber, type SubscriberCalls } from './subscribers.js'
import { Teardown } from './teardown.js'
import { active, during, runAfterwards, visitBefore, type Visit } from './visit.js'

/** The stage that is being subscribed. */
const innermost = sharedByBuilds<{ subscribing?: Stage | undefined }>('subscribing.1', {})

/** One subscriber of a pipe. It sees each of its calls first. */
export class Stage implements SubscriberCalls {
  readonly pipe: Pipe
  /** The next stage, unless this is the end of its pipe. */
  readonly destination: Stage | undefined
  /** Set if it is part of an inner subscription. */
  readonly inner: InnerSubscription | undefined
  /** About the operator that feeds it. */
  readonly warning: AsyncWarning
  readonly teardown: Teardown
  /** Whether it has been given an error. */
  failed = false
  readonly #subscriber: AnySubscriber
  readonly #own: SubscriberCalls
  /** That of the stage which its values go to. */
  readonly #nextWarning: AsyncWarning | undefined
  /** Whether it is the user's consumer, for which to leave is to have finished. `undefined` if that cannot be told. */
  readonly #isConsumer: boolean | undefined
  #completed = false

  constructor(subscriber: AnySubscriber, destination: Stage | undefined) {
    this.#subscriber = subscriber
    this.#own = intercept(subscriber, this)
    this.destination = destination
    this.#isConsumer =
      !destination && ((subscriber as PipeEnd).isConsumer ?? (isFirstValueFrom(subscriber) || undefined))
    this.pipe = destination?.pipe ?? new Pipe(subscriber, !this.#isConsumer && isInsideOperator())
    this.inner = destination?.inner
    this.warning = new AsyncWarning(subscriber)
    this.teardown = new Teardown(subscriber, this.pipe)
    // A hand-written operator, like `share`, ends one pipe and feeds another.
    this.#nextWarning = (destination ?? innermost.subscribing)?.warning
    const { receipts } = current
    if (!destination) {
      onObserverThrow(subscriber, () => fail(current.receipts))
    } else if (receipts && active.visit && !this.inner?.isFor(receipts)) {
      this.inner = new InnerSubscription(subscriber, receipts)
    }
  }

  /** Keeps Vue from putting it in a proxy, through which its private members cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Stage'
  }

  /** Whether it wants no more values. */
  get closed(): boolean {
    return this.#subscriber.closed || this.pipe.ending
  }

  /** An operator of ours gives up its work on these events, since this stage no longer wants the results. */
  dropWork(receipts: Receipts | undefined): void {
    if (this.inner?.isFor(receipts)) this.inner.onFailure()
    else failUnlessBranchStays(this, receipts, (other) => other.pipe === this.pipe)
  }

  next(value: unknown): void {
    if (this.closed) {
      const before = visitBefore(current.receipts)
      if (before) before.turnedDown = true
      return
    }
    const receipts = this.inner ? this.inner.receiptsFor(current.receipts) : current.receipts
    const writer = this.pipe.note(receipts)
    if (writer) return this.#visit(value, receipts!, writer)
    this.warning.onActivity(receipts)
    this.#own.next.call(this.#subscriber, value)
  }

  error(error: unknown): void {
    if (!this.closed) {
      this.failed = true
      noteErrorTaken(error, true)
      this.#fail(current.receipts)
    }
    this.#end({ error })
  }

  complete(): void {
    this.#completed = true
    if (this.inner?.last === this.#subscriber && !this.closed) this.inner.succeeded = true
    this.#end(undefined)
  }

  add(teardown: unknown): void {
    const subscriber = this.#subscriber
    this.#own.add.call(subscriber, teardown)
    this.teardown.onAdded(teardown)
    if (!isSubscriber(teardown) || teardown === subscriber) return
    // An operator has subscribed to something: for the event that it is taking, or later, for one that it kept back.
    if (active.visit) this.warning.onSubscribedFor(this.pipe.note(current.receipts), teardown)
    else this.warning.onActivity(undefined)
    // One from another copy of RxJS does not take itself off the list when it closes.
    if (teardown.remove !== subscriber.remove) teardown.add(() => subscriber.remove(teardown))
  }

  unsubscribe(): void {
    if (!this.destination) this.pipe.onEndLeft()
    if (this.pipe.ending) return
    this.teardown.resume()
    this.#own.unsubscribe.call(this.#subscriber)
    if (this.#subscriber.closed) this.warning.onClosed()
  }

  #fail(receipts: Receipts | undefined): void {
    if (this.inner?.isFor(receipts)) this.inner.onFailure()
    else fail(receipts)
  }

  #visit(value: unknown, receipts: Receipts, writer: CheckpointWriter): void {
    const before = visitBefore(receipts)
    const visit: Visit = { stage: this, receipts, passedOn: false, turnedDown: false }
    const event = listOf(receipts)[0]!
    const { holds } = event
    const inner = this.inner?.last === this.#subscriber ? this.inner : undefined
    if (before && !before.stage.destination) noteBranch(receipts, { fork: before.stage, first: this })

    if (inner) inner.succeeded = true
    during(visit, receipts, () => this.#own.next.call(this.#subscriber, value))
    if (inner && !this.closed) inner.succeeded = false

    const hasLeft = !visit.passedOn && this.#hasLeft(visit)
    if (hasLeft) this.#onLeft(visit)
    else if (!visit.passedOn && event.holds === holds) this.#nextWarning?.onKeptBack(writer)
    if (before) before[hasLeft ? 'turnedDown' : 'passedOn'] = true
    runAfterwards()
  }

  /** Whether a value that it did not pass on is unfinished, and not just filtered out or consumed. */
  #hasLeft({ turnedDown }: Visit): boolean {
    if (this.destination) return this.closed
    return !this.#isConsumer && (turnedDown || (this.closed && !this.#completed))
  }

  #onLeft({ receipts, turnedDown }: Visit): void {
    // An inner subscription that completes without a result has filtered its value out.
    if (this.inner?.isFor(receipts)) return void (this.inner.succeeded || this.inner.onFailure())
    // RxJS's own `forEach` leaves like this when its callback has thrown.
    if (this.#isConsumer === undefined && !turnedDown) return fail(receipts)
    failUnlessBranchStays(this, receipts, () => true)
  }

  #end(failure: Failure): void {
    if (!this.closed) {
      this.warning.onActivity(current.receipts)
      this.pipe.onEndReceived()
    }
    if (!this.destination && !this.#subscriber.closed) this.pipe.finish(failure, (outcome) => this.#passEnd(outcome))
    else if (!this.pipe.ending) this.#passEnd(failure)
  }

  /** What an operator emits at the end, as `toArray` does, has lost no receipts, and is no event that was passed on. */
  #passEnd(failure: Failure): void {
    const pass = (): void =>
      failure ? this.#own.error.call(this.#subscriber, failure.error) : this.#own.complete.call(this.#subscriber)
    during(undefined, current.receipts ?? NO_RECEIPTS, () => reportingThrow(pass))
  }
}

/** The stage of a subscriber. Makes one if need be, and for each subscriber from there to the end of the pipe. */
export function stageOf(subscriber: AnySubscriber, destination = destinationOf(subscriber)): Stage {
  return (interceptorOf(subscriber) as Stage | undefined) ?? new Stage(subscriber, destination && stageOf(destination))
}

/** Runs the subscription of a subscriber to its source, which may be the result of an operator. */
export function subscribing<T>(subscriber: AnySubscriber, subscribe: () => T, toOperator = false): T {
  const outer = innermost.subscribing
  const stage = (innermost.subscribing = stageOf(subscriber))
  stage.teardown.isOperators = toOperator
  try {
    // What is emitted at once, as by `startWith`, has lost no receipts.
    return stage.destination ? subscribe() : withReceipts(current.receipts ?? NO_RECEIPTS, subscribe)
  } finally {
    innermost.subscribing = outer
    stage.teardown.isOperators = false
    if (outer?.pipe === stage.pipe) outer.teardown.isOperators = false
  }
}

/** Whether a subscription that is made now is made by an operator, for its own subscriber. */
export function isInsideOperator(): boolean {
  return innermost.subscribing !== undefined
}

/** A stream has receipts of its own, so it cannot hold an event for which an operator has opened it. */
export function warnIfOpenedForEvent({ inner }: Stage): void {
  if (active.visit && inner?.isFor(current.receipts)) warnOfRunningAhead(current.receipts)
}
