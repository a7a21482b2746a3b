import { runtime } from '#runtime'
import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import type { PendingEvents } from '../delivery/pending-events.js'
import { isSingle, type Receipts } from '../delivery/receipts.js'
import { soon } from '../util/async.js'
import { sharedByBuilds } from '../util/globals.js'
import type { AnySubscriber } from './subscribers.js'
import { teardownOf } from './teardown.js'

/** What a pipe ends with, unless it completes. */
export type Failure = { error: unknown } | undefined

/** The last subscriber of a pipe. Ours have the optional members. */
export interface PipeEnd extends AnySubscriber {
  /** Whether it is known to be the user's consumer, and not the inside of an operator. */
  readonly isConsumer?: boolean
  /** Whether it is still working on a value that it was given. */
  readonly isBusy?: boolean
  /** Resolves once it has finished with every value that it was given. */
  whenIdle?(): Promise<unknown>
}

interface Active {
  /** The pipe that is stopping its operators, to wait for its last save. */
  stopping?: Pipe | undefined
  /** The pipes that are passing their end on to another, and the one that has begun to wait for the last save. */
  passing?: { pipes: Pipe[]; waiter?: Pipe } | undefined
}

const active = sharedByBuilds<Active>('ends.1', {})

/** Errors that a subscriber has taken. If one has not ended the pipe, `retry` or `catchError` has dealt with it. */
const taken = sharedByBuilds('errors.1', new WeakSet<object>())

/** An operator that only keeps an error until its turn has not taken it. */
export function noteErrorTaken(error: unknown, isTaken: boolean): void {
  if (error instanceof Error) taken[isTaken ? 'add' : 'delete'](error)
}

/**
 * What the subscribers that lead to one end have in common: the checkpoints that they serve, and how they end.
 *
 * The end has to wait for the last save, and `finalize` for the end. So in between, while the pipe is `ending`, its
 * streams and operators are stopped. Its subscribers are unsubscribed afterwards, in RxJS's usual order.
 */
export class Pipe {
  readonly end: PipeEnd
  ending = false
  /** Whether its end is the inside of `share`, or of a hand-written operator. */
  readonly #feedsAnother: boolean
  /** The streams with a checkpoint whose events have come this way. */
  readonly #streams = new Set<PendingEvents>()
  /** The way to leave each stream that the pipe reads itself, and not through a Subject. */
  readonly #sources = new Map<() => void, PendingEvents>()
  #sweepAt = 2
  /** Set for the rest of the turn in which it began to end. */
  #justEnded = false
  #endsWithOther = false
  #failure: Failure

  constructor(end: PipeEnd, feedsAnother: boolean) {
    this.end = end
    this.#feedsAnother = feedsAnother
  }

  /** `leave` is called when the subscriber closes, and also before that if the pipe starts to end. */
  addSource(subscriber: AnySubscriber, stream: PendingEvents, leave: () => void): void {
    this.#addStream(stream)
    this.#sources.set(leave, stream)
    subscriber.add(() => {
      this.#sources.delete(leave)
      leave()
    })
  }

  /** Notes the checkpoints that depend on a value, and returns one of them. */
  note(receipts: Receipts | undefined): CheckpointWriter | undefined {
    if (isSingle(receipts)) return this.#addStream(receipts.pending)
    let writer: CheckpointWriter | undefined
    for (const { pending } of receipts ?? []) writer = this.#addStream(pending) ?? writer
    return writer
  }

  /** Calls `announce` once all that is done has been saved. Without a checkpoint that is now. */
  finish(failure: Failure, announce: (failure: Failure) => void): void {
    this.#failure ??= failure
    if (this.ending) return
    if (this.#streams.size === 0) return announce(failure)
    if (this.#feedsAnother && !this.end.isBusy) return this.#passOn(() => announce(failure))
    if (active.passing) active.passing.waiter = this
    // `bufferTime` unsubscribes its subscriber straight after completing it. In RxJS the end has been heard by then.
    this.#justEnded = true
    soon(() => (this.#justEnded = false))
    const inContext = runtime.captureContext()
    this.#stop(this)
    void this.#whenFinished().then(() => {
      if (this.end.closed) return
      this.ending = false
      inContext(announce, this.#failure)
    })
  }

  /** The end has been told to unsubscribe. If the pipe is `ending` after this call, that has to wait. */
  onEndLeft(): void {
    const { stopping, passing } = active
    const other = stopping ?? (passing?.pipes.includes(this) ? passing.waiter : undefined)
    if (other && other !== this && !this.end.closed) return this.#endWith(other)
    if (!this.#justEnded && !this.#endsWithOther) this.ending = false
  }

  /** Takes over the wait for the last saves, from the pipes whose end it is being given. */
  onEndReceived(): void {
    for (const pipe of active.passing?.pipes ?? []) this.adopt(pipe)
  }

  adopt({ streams }: Pipe): void {
    for (const stream of [...streams]) this.#addStream(stream)
  }

  get streams(): Iterable<PendingEvents> {
    return this.#streams
  }

  /** Resolves once all that is done has been saved, to the failure of a save if nothing has dealt with that. */
  async saved(): Promise<Failure> {
    const writers = Array.from(this.#streams, ({ writer }) => writer!)
    for (const writer of writers) writer.awaited = true
    // The last event may still be on its way.
    await Promise.resolve()
    for (const writer of writers) await writer.whenSaved()
    // A later stream on the same store has made up for a failure of an earlier one.
    const latest = [...new Map(writers.map((writer) => [writer.key, writer])).values()]
    const error = latest.find(({ failure }) => failure && !taken.has(failure))?.failure
    return error && { error }
  }

  async #whenFinished(): Promise<void> {
    await Promise.resolve()
    await this.end.whenIdle?.()
    const failure = await this.saved()
    this.#failure ??= failure
  }

  /** To wait here would let the operators after it work on. So it is the last pipe that waits, if it ends too. */
  #passOn(announce: () => void): void {
    const outer = active.passing
    ;(active.passing ??= { pipes: [] }).pipes.push(this)
    announce()
    active.passing = outer
  }

  /** This pipe fed another, through `share` or a hand-written operator, and that one is ending. */
  #endWith(other: Pipe): void {
    other.adopt(this)
    this.#endsWithOther = true
    this.#stop(other)
    other.end.add(() => {
      this.#endsWithOther = this.#justEnded = false
      this.end.unsubscribe()
    })
  }

  /** A stream behind a Subject may have other consumers, so it only waits until `last` is torn down. */
  #stop(last: Pipe): void {
    const own = new Set(this.#sources.values())
    const outer = active.stopping
    active.stopping = last
    this.ending = true
    teardownOf(last.end).isOperators = false
    for (const stream of this.#streams) {
      stream.writer!.awaited = true
      if (!own.has(stream)) last.end.add(stream.suspend())
    }
    for (const leave of this.#sources.keys()) leave()
    teardownOf(this.end).stop(last !== this)
    active.stopping = outer
  }

  #addStream(stream: PendingEvents): CheckpointWriter | undefined {
    if (!stream.writer || this.#streams.has(stream)) return stream.writer
    // Under `retry` or `mergeMap` streams come and go without end.
    if (this.#streams.size >= this.#sweepAt) {
      for (const old of this.#streams) if (old.writer!.closed) this.#streams.delete(old)
      this.#sweepAt = 2 * this.#streams.size + 2
    }
    this.#streams.add(stream)
    return stream.writer
  }
}
