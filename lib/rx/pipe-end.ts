import { Subscriber, type Observable } from '#rxjs'
import type { Keeper } from '../delivery/checkpoint-writer.js'
import { current, isSingle, listOf, NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import { runtime } from '../util/runtime.js'

/** The last subscriber of a pipe. It learns which checkpoints the pipe has, so that it can wait for their last save. */
export abstract class PipeEnd<T> extends Subscriber<T> {
  protected keepers: Set<Keeper> | undefined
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

  watch(keeper: Keeper): void {
    const keepers = (this.keepers ??= new Set())
    if (keepers.has(keeper)) return
    // Under `retry` or `mergeMap` streams come and go without end.
    for (const old of keepers) if (old.closing && !old.saving) keepers.delete(old)
    keepers.add(keeper)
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
      if (this.keepers) this.#warnOfLostReceipts(this.keepers)
      return false
    }
    if (isSingle(receipts) && !receipts.ledger.keeper) return false
    let hasCheckpoint = false
    for (const { ledger } of listOf(receipts)) {
      if (!ledger.keeper) continue
      this.watch(ledger.keeper)
      hasCheckpoint = true
    }
    return hasCheckpoint
  }

  /** Resolves once all that is done has been saved. A save that failed becomes the `failure`, unless there is one. */
  protected async saved(): Promise<void> {
    const keepers = [...(this.keepers ?? [])]
    for (const keeper of keepers) keeper.awaited = true
    // The last event may still be on its way.
    await Promise.resolve()
    for (const keeper of keepers) await keeper.saving
    for (const { failure } of keepers) if (failure) this.failure ??= { error: failure }
  }

  #warnOfLostReceipts(keepers: Set<Keeper>): void {
    const told = [...keepers].some(({ warned }) => warned)
    for (const keeper of keepers) keeper.warned = true
    if (told) return
    runtime.warn(
      'An asynchronous RxJS operator cannot hold an event, so the checkpoint may pass it; use mapAsync or batch',
    )
  }
}
