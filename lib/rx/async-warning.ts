import type { CheckpointWriter } from '../delivery/checkpoint-writer.js'
import { current, listOf, type Receipts } from '../delivery/receipts.js'
import { hasTimer, type AnySubscriber } from './subscribers.js'

const RUNS_AHEAD =
  'An asynchronous RxJS operator cannot hold an event, so the checkpoint may pass it; use mapAsync or batch'

/**
 * Watches the operator that feeds one subscriber. It is asynchronous if it has kept an event back, and then does
 * something outside any delivery. `filter` keeps events back too, but never does that.
 */
export class AsyncWarning {
  #subscriber: AnySubscriber | undefined
  #writer: CheckpointWriter | undefined

  constructor(subscriber: AnySubscriber) {
    this.#subscriber = subscriber
  }

  /** The operator has taken an event, and has neither passed it on nor held it. */
  onKeptBack(writer: CheckpointWriter): void {
    if (writer === this.#writer || !this.#subscriber) return
    this.#writer = writer
    if (hasTimer(this.#subscriber)) writer.warnOnce(RUNS_AHEAD)
  }

  /** The operator has subscribed to something for an event. That may end later without a value. */
  onSubscribedFor(writer: CheckpointWriter | undefined, inner: AnySubscriber): void {
    if (!writer) return
    this.#writer = writer
    inner.add(() => this.#subscriber?.closed === false && this.onActivity(current.receipts))
  }

  /** The operator has emitted, ended or subscribed. */
  onActivity(receipts: Receipts | undefined): void {
    if (!receipts) this.#writer?.warnOnce(RUNS_AHEAD)
  }

  /** The pipe before a `share` has this of its first subscriber, and must not keep that one once it has left. */
  onClosed(): void {
    this.#subscriber = this.#writer = undefined
  }
}

export function warnOfRunningAhead(receipts: Receipts | undefined): void {
  for (const { pending } of listOf(receipts)) pending.writer?.warnOnce(RUNS_AHEAD)
}
