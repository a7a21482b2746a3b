import { LinkedList, type ListNode } from '../util/linked-list.js'
import type { CheckpointWriter, Progress } from './checkpoint-writer.js'

/** When a read came. Its events share this. */
export interface Arrival {
  readonly time: number
}

/** Stands for one event until it is done. */
export interface Receipt {
  readonly pending: PendingEvents
  /** Its place among all events, of any stream. */
  readonly order: number
  /** The memory that it counts for against the queue's limit. With 0 it does not count. */
  readonly size: number
  readonly arrival: Arrival
  /** Set if it stands for more than one event, as for all that `events()` has returned. */
  readonly count?: number
  /** The id to resume from to get this event again. */
  before: string
  holds: number
  /** Its place among the held events. */
  node?: ListNode<Receipt> | undefined
}

/**
 * Why an event is held:
 * - `'work'`: something is working on it.
 * - `'block'`: the same, and its stream is to deliver nothing more meanwhile.
 * - a function: it waits for more events, and calling this makes it go on without them.
 */
export type Hold = 'work' | 'block' | (() => void)

/** The events of one stream that have been delivered and are not yet done. */
export class PendingEvents implements Progress {
  cursor = ''
  /** What they count for against the queue's limit. */
  entries = 0
  bytes = 0
  /** How many are held, also if they do not count against the limit. */
  held = 0
  /** Whether anything depends on when an event is done: a checkpoint, or `resync`. */
  isWatched = false
  /** Holds that stop delivery. */
  blocking = 0
  /** Holds that will be released without further events. */
  working = 0
  /** Set if the stream has a checkpoint. */
  writer: CheckpointWriter | undefined
  stopSignal: AbortSignal | undefined
  /** The held events in the order of delivery. A loop holds one at a time, which needs no node of a list. */
  #first: Receipt | undefined
  readonly #later = new LinkedList<Receipt>()
  /** Drained after each release. */
  readonly #queue: { drain(): void }
  /** The earliest event that will never be done. */
  #failed: Pick<Receipt, 'order' | 'before'> | undefined
  #suspensions = 0
  readonly #flushes = new Set<() => void>()

  constructor(queue: { drain(): void }) {
    this.#queue = queue
  }

  get oldest(): Receipt | undefined {
    return this.#first ?? this.#later.first?.value
  }

  get position(): string {
    const held = this.oldest
    const failed = this.#failed
    const earliest = held && failed ? (held.order < failed.order ? held : failed) : (held ?? failed)
    return earliest?.before ?? this.cursor
  }

  get stuck(): boolean {
    return this.#failed !== undefined && this.#suspensions === 0 && !this.halted
  }

  /** Whether no more work is to begin on these events. */
  get halted(): boolean {
    return this.stopSignal?.aborted === true || this.writer?.deposed === true
  }

  /** Stops delivery without holding an event. Returns the way to let it go on. */
  suspend(): () => void {
    const count = (change: number): void => {
      this.#suspensions += change
      this.blocking += change
    }
    count(1)
    return () => {
      count(-1)
      this.#queue.drain()
    }
  }

  hold(receipt: Receipt, kind: Hold): void {
    if (typeof kind === 'function') this.#flushes.add(kind)
    else this.#countHolds(kind, 1)
    if (receipt.holds++ > 0) return
    if (this.oldest) receipt.node = this.#later.add(receipt)
    else this.#first = receipt
    this.#countEvent(receipt, 1)
  }

  release(receipt: Receipt, kind: Hold): void {
    if (typeof kind === 'function') this.#flushes.delete(kind)
    else this.#countHolds(kind, -1)
    if (--receipt.holds === 0) {
      if (receipt === this.#first) this.#first = undefined
      else this.#later.remove(receipt.node!)
      this.#countEvent(receipt, -1)
    }
    this.#queue.drain()
  }

  fail({ order, before }: Receipt): void {
    if (!this.#failed || order < this.#failed.order) this.#failed = { order, before }
  }

  flush(): void {
    const flushes = [...this.#flushes]
    this.#flushes.clear()
    for (const flush of flushes) flush()
  }

  #countHolds(kind: 'work' | 'block', change: number): void {
    this.working += change
    if (kind === 'block') this.blocking += change
  }

  #countEvent({ size, count = 1 }: Receipt, change: number): void {
    this.held += change * count
    if (size > 0) this.entries += change
    this.bytes += change * size
  }
}
