import { Queue } from '../util/queue.js'
import type { CheckpointWriter } from './checkpoint-writer.js'
import type { Hold, Receipt } from './receipts.js'

/** The events of one stream that have been delivered and are not yet done. */
export class PendingEvents {
  /** The id as of the last event that was delivered. */
  cursor = ''
  /** What they count for against the queue's limit. */
  entries = 0
  bytes = 0
  /** Holds that stop delivery. */
  blocking = 0
  /** Holds that will be released without further events. */
  working = 0
  /** Set if the stream has a checkpoint. */
  writer: CheckpointWriter | undefined
  /**
   * In the order of delivery, from the first that is held. Some of the others may be done by now.
   * A `LinkedList` would be simpler, but `sse` in the web build has no room for one.
   */
  #undone: Queue<Receipt> | undefined
  /** Drained after each release. */
  readonly #queue: { drain(): void }
  /** The earliest event that will never be done. */
  #failed: Pick<Receipt, 'order' | 'before'> | undefined
  #flushes: Set<() => void> | undefined

  constructor(queue: { drain(): void }) {
    this.#queue = queue
  }

  /** The id up to which every event is done. Not to be read while one is being delivered. */
  get position(): string {
    const first = this.#undone?.at(0)
    const failed = this.#failed
    return (first && !(failed && failed.order < first.order) ? first : failed)?.before ?? this.cursor
  }

  hold(receipt: Receipt, kind: Hold): void {
    if (typeof kind === 'function') (this.#flushes ??= new Set()).add(kind)
    else this.#countHolds(kind, 1)
    if (receipt.holds++ > 0) return
    // Their order matters to a checkpoint alone.
    if (this.writer) (this.#undone ??= new Queue()).push(receipt)
    this.#countEvent(receipt, 1)
  }

  release(receipt: Receipt, kind: Hold): void {
    if (typeof kind === 'function') this.#flushes?.delete(kind)
    else this.#countHolds(kind, -1)
    if (--receipt.holds === 0) {
      this.#countEvent(receipt, -1)
      if (this.#undone) this.#forgetDone(this.#undone)
    }
    this.#queue.drain()
  }

  fail({ order, before }: Receipt): void {
    if (!this.#failed || order < this.#failed.order) this.#failed = { order, before }
  }

  /** Makes whatever is waiting for more events go on without them. */
  flush(): void {
    const flushes = this.#flushes
    this.#flushes = undefined
    for (const flush of flushes ?? []) flush()
  }

  #forgetDone(undone: Queue<Receipt>): void {
    while (undone.at(0)?.holds === 0) undone.shift()
    // Behind an event that takes long, any number may be done. They must not pile up.
    if (undone.length <= 2 * this.entries) return
    for (const receipt of undone.removeAll()) if (receipt.holds > 0) undone.push(receipt)
  }

  #countHolds(kind: 'work' | 'block', change: number): void {
    this.working += change
    if (kind === 'block') this.blocking += change
  }

  #countEvent({ size }: Receipt, change: number): void {
    if (size > 0) this.entries += change
    this.bytes += change * size
  }
}
