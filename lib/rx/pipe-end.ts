import { runtime } from '#runtime'
import { Subscriber, type Observable } from '#rxjs'
import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import { current, isSingle, listOf, NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'

/** The last subscriber of a pipe. It learns which checkpoints the pipe has, so that it can wait for their last save. */
export abstract class PipeEnd<T> extends Subscriber<T> {
  protected writers: Set<CheckpointWriter> | undefined
  /** What the pipe ends with, unless it completes. */
  protected failure: { error: unknown } | undefined

  connect(feed: Observable<T>): this {
    const outer = current.pipeEnd
    current.pipeEnd = this
    try {
      // What is emitted at once, as by `startWith`, has lost no receipts.
      withReceipts(current.receipts ?? NO_RECEIPTS, () => feed.subscribe(this))
    } finally {
      current.pipeEnd = outer
    }
    return this
  }

  watch(writer: CheckpointWriter): void {
    const writers = (this.writers ??= new Set())
    if (writers.has(writer)) return
    // Under `retry` or `mergeMap` streams come and go without end.
    for (const old of writers) if (old.closing && !old.saving) writers.delete(old)
    writers.add(writer)
  }

  /** Upstream has ended, with `failure` or without. */
  protected abstract onEnd(): void

  protected override _error(error: unknown): void {
    this.failure = { error }
    this._complete()
  }

  protected override _complete(): void {
    if (current.receipts) this.inspect()
    this.onEnd()
  }

  /** Looks at where the value that has just arrived came from. Returns whether a checkpoint depends on it. */
  protected inspect(): boolean {
    const { receipts } = current
    if (!receipts) {
      if (this.writers) this.#warnOfLostReceipts(this.writers)
      return false
    }
    if (isSingle(receipts) && !receipts.pending.writer) return false
    let hasCheckpoint = false
    for (const { pending } of listOf(receipts)) {
      if (!pending.writer) continue
      this.watch(pending.writer)
      hasCheckpoint = true
    }
    return hasCheckpoint
  }

  /** Resolves once all that is done has been saved. A save that failed becomes the `failure`, unless there is one. */
  protected async saved(): Promise<void> {
    const writers = [...(this.writers ?? [])]
    for (const writer of writers) writer.awaited = true
    // The last event may still be on its way.
    await Promise.resolve()
    for (const writer of writers) await writer.saving
    for (const { failure } of writers) if (failure) this.failure ??= { error: failure }
  }

  #warnOfLostReceipts(writers: Set<CheckpointWriter>): void {
    const told = [...writers].some(({ warned }) => warned)
    for (const writer of writers) writer.warned = true
    if (told) return
    runtime.warn(
      'An asynchronous RxJS operator cannot hold an event, so the checkpoint may pass it; use mapAsync or batch',
    )
  }
}
