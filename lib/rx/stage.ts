// Follows events from subscriber to subscriber, to tell which are done. The rule:
//
// An event is done once its way down the pipe has returned, and everything that holds it has let go.
// An error on that way fails it, unless the event's own inner subscription deals with the error.
// So does a subscriber that leaves during it, unless the event had got to a later stage that stayed, or to a holder.
import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import { current, fail, listOf, NO_RECEIPTS, withReceipts, type Receipts } from '../delivery/receipts.js'
import { InnerSubscription } from './inner-subscription.js'
import { Pipe, type Failure } from './pipe.js'
import { destinationOf, intercept, interceptorOf, isSubscriber, leavesByChoice } from './subscribers.js'
import { onObserverThrow, reportingThrow, type AnySubscriber, type SubscriberCalls } from './subscribers.js'

const RUNS_AHEAD =
  'An asynchronous RxJS operator cannot hold an event, so the checkpoint may pass it; use mapAsync or batch'

interface Active {
  /** The innermost stage that is taking an event with a checkpoint. */
  taking?: Stage | undefined
  /** The innermost stage that is being subscribed. */
  subscribing?: Stage | undefined
}

/** It is kept with the receipts, which both builds of this package share. */
const active = current as Active

/** One subscriber of a pipe. It sees each of its calls first. */
export class Stage implements SubscriberCalls {
  readonly pipe: Pipe
  /** Set if it is part of an inner subscription. */
  readonly inner: InnerSubscription | undefined
  /** Set once the operator before this stage has kept an event back, or has subscribed to something for one. */
  keptBackFrom: CheckpointWriter | undefined
  readonly #subscriber: AnySubscriber
  readonly #own: SubscriberCalls
  /** Where its values go. For the end of a pipe, that is the stage that it was subscribed for, if any. */
  readonly #next: Stage | undefined
  readonly #leavesByChoice: boolean = false
  #completed = false

  constructor(subscriber: AnySubscriber, destination: Stage | undefined) {
    this.#subscriber = subscriber
    this.#own = intercept(subscriber, this)
    // A hand-written operator, like `share`, ends one pipe and feeds another.
    this.#next = destination ?? active.subscribing
    this.pipe = destination?.pipe ?? new Pipe(subscriber)
    this.inner = destination?.inner
    const { receipts } = current
    if (!destination) {
      this.#leavesByChoice = (this.pipe.end.isConsumer ?? leavesByChoice(subscriber)) === true
      onObserverThrow(subscriber, () => fail(current.receipts))
    } else if (receipts && active.taking && !this.inner?.isFor(receipts)) {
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

  /** These events did not get through this stage. */
  fail(receipts: Receipts | undefined): void {
    if (this.inner?.isFor(receipts)) this.inner.onFailure()
    else fail(receipts)
  }

  next(value: unknown): void {
    if (this.closed) return listOf(current.receipts).forEach((receipt) => receipt.refusals++)
    const receipts = this.inner ? this.inner.receiptsFor(current.receipts) : current.receipts
    const writer = this.pipe.note(receipts)
    if (writer) return this.#take(value, receipts, writer)
    if (!receipts) this.keptBackFrom?.warnOnce(RUNS_AHEAD)
    this.#own.next.call(this.#subscriber, value)
  }

  error(error: unknown): void {
    if (!this.#subscriber.closed) this.fail(current.receipts)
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
    if (!isSubscriber(teardown) || teardown === subscriber) return
    // An operator has subscribed to something: for the event that it is taking, or later, for one that it kept back.
    if (active.taking) this.keptBackFrom ??= this.pipe.note(current.receipts)
    else this.keptBackFrom?.warnOnce(RUNS_AHEAD)
    // One from another copy of RxJS does not take itself off the list when it closes.
    if (teardown.remove !== subscriber.remove) teardown.add(() => subscriber.remove(teardown))
  }

  unsubscribe(): void {
    if (this.#isEnd || !this.pipe.ending) this.#own.unsubscribe.call(this.#subscriber)
  }

  get #isEnd(): boolean {
    return this.pipe.end === this.#subscriber
  }

  #take(value: unknown, receipts: Receipts | undefined, writer: CheckpointWriter): void {
    // The events of one value travel together, so the first can stand for them all.
    const event = listOf(receipts)[0]!
    const { arrivals, refusals } = event
    const inner = this.inner?.last === this.#subscriber ? this.inner : undefined
    if (inner) inner.succeeded = true
    whileTaking(this, () => withReceipts(receipts, () => this.#own.next.call(this.#subscriber, value)))
    if (inner && !this.closed) inner.succeeded = false
    if (event.arrivals !== arrivals) return
    const hasLeft = this.closed && !(this.#isEnd && (this.#leavesByChoice || this.#completed))
    if (hasLeft || (event.refusals !== refusals && !this.#leavesByChoice)) return this.fail(receipts)
    event.arrivals++
    if (this.#next) this.#next.keptBackFrom = writer
  }

  #end(failure: Failure): void {
    if (this.#isEnd && !this.#subscriber.closed) this.pipe.finish(failure, (outcome) => this.#passEnd(outcome))
    else if (!this.pipe.ending) this.#passEnd(failure)
  }

  /** What an operator emits at the end, as `toArray` does, has lost no receipts, and is no sign that an event arrived. */
  #passEnd(failure: Failure): void {
    const { receipts = NO_RECEIPTS } = current
    const [event] = listOf(receipts)
    const arrivals = event?.arrivals ?? 0
    const pass = (): void =>
      failure ? this.#own.error.call(this.#subscriber, failure.error) : this.#own.complete.call(this.#subscriber)
    whileTaking(undefined, () => withReceipts(receipts, () => reportingThrow(pass)))
    if (event) event.arrivals = arrivals
  }
}

/** The stage of a subscriber. Makes one if need be, and for each subscriber from there to the end of the pipe. */
export function stageOf(subscriber: AnySubscriber, destination = destinationOf(subscriber)): Stage {
  return (interceptorOf(subscriber) as Stage | undefined) ?? new Stage(subscriber, destination && stageOf(destination))
}

/** Runs the subscription of a subscriber to its source. */
export function subscribing<T>(subscriber: AnySubscriber, subscribe: () => T): T {
  const outer = active.subscribing
  active.subscribing = stageOf(subscriber)
  try {
    // What is emitted at once, as by `startWith`, has lost no receipts.
    return active.subscribing.pipe.end === subscriber
      ? withReceipts(current.receipts ?? NO_RECEIPTS, subscribe)
      : subscribe()
  } finally {
    active.subscribing = outer
  }
}

/** Whether a subscription that is made now is made by an operator, for its own subscriber. */
export function isInsideOperator(): boolean {
  return active.subscribing !== undefined
}

/** A stream has receipts of its own, so it cannot hold an event for which an operator has opened it. */
export function warnIfOpenedForEvent({ inner }: Stage): void {
  if (!active.taking || !inner?.isFor(current.receipts)) return
  for (const { pending } of listOf(current.receipts)) pending.writer?.warnOnce(RUNS_AHEAD)
}

function whileTaking(stage: Stage | undefined, run: () => void): void {
  const outer = active.taking
  active.taking = stage
  try {
    run()
  } finally {
    active.taking = outer
  }
}
