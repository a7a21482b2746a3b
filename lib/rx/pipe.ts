import { runtime } from '#runtime'
import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import type { PendingEvents } from '../delivery/pending-events.js'
import { isSingle, type Receipts } from '../delivery/receipts.js'
import type { AnySubscriber } from './subscribers.js'

/** What a pipe ends with, unless it completes. */
export type Failure = { error: unknown } | undefined

/** The last subscriber of a pipe. Ours have the optional members. */
export interface PipeEnd extends AnySubscriber {
  /** Whether it is known to be the user's consumer, and not the inside of an operator. */
  readonly isConsumer?: boolean
  /** Resolves once it has finished with every value that it was given. */
  whenIdle?(): Promise<unknown>
}

/**
 * What the subscribers that lead to one end have in common: the checkpoints that they serve, and how they end.
 *
 * The end has to wait for the last save, and `finalize` for the end. So in between, while the pipe is `ending`, its
 * streams are stopped and its subscribers stand still. They are torn down afterwards, in RxJS's usual order.
 */
export class Pipe {
  readonly end: PipeEnd
  /** The streams with a checkpoint whose events have come this way. */
  readonly #streams = new Set<PendingEvents>()
  /** The way to leave each stream that the pipe reads itself, and not through a Subject. */
  readonly #sources = new Map<() => void, PendingEvents>()
  #sweepAt = 2
  #ending = false
  #failure: Failure

  constructor(end: PipeEnd) {
    this.end = end
  }

  get ending(): boolean {
    return this.#ending && !this.end.closed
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
    if (this.#ending) return
    if (this.#streams.size === 0) return announce(failure)
    this.#ending = true
    const inContext = runtime.captureContext()
    this.#stopStreams()
    void this.#whenFinished().then(() => {
      this.#ending = false
      inContext(announce, this.#failure)
    })
  }

  /** Resolves once all that is done has been saved, to the failure of a save if there was one. */
  async saved(): Promise<Failure> {
    const writers = Array.from(this.#streams, ({ writer }) => writer!)
    for (const writer of writers) writer.awaited = true
    // The last event may still be on its way.
    await Promise.resolve()
    for (const writer of writers) await writer.whenSaved()
    const error = writers.find(({ failure }) => failure)?.failure
    return error && { error }
  }

  async #whenFinished(): Promise<void> {
    await Promise.resolve()
    await this.end.whenIdle?.()
    const failure = await this.saved()
    this.#failure ??= failure
  }

  /** One behind a Subject may have other consumers, so it only waits until this pipe is torn down. */
  #stopStreams(): void {
    const own = new Set(this.#sources.values())
    for (const stream of this.#streams) {
      stream.writer!.awaited = true
      if (!own.has(stream)) this.end.add(stream.suspend())
    }
    for (const leave of this.#sources.keys()) leave()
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
