import { MiB } from '../util/bytes.js'
import { Queue } from '../util/queue.js'
import { PendingEvents } from './pending-events.js'
import { current, NO_RECEIPTS, withReceipts, type Receipt } from './receipts.js'

/** One thing to deliver, which is its own receipt. */
export interface Item extends Receipt {
  readonly value: unknown
  /** The text of an event's block, on a stream whose entries show it. */
  readonly raw: string | undefined
  /** The last event id as of this item. */
  cursor: string
}

/** It enters its own async context, and does not throw: RxJS reports what an observer throws by itself. */
export interface Consumer {
  /** The item's receipt is current. The item is done on return, unless a hold has been taken on it. */
  take(item: Item): void
  end(error: Error | undefined): void
}

export interface QueueLimit {
  entries: number
  bytes: number
}

export const DEFAULT_QUEUE_LIMIT: QueueLimit = { entries: 10_000, bytes: 16 * MiB }

/** The memory that an entry takes beside its content. */
const ENTRY_OVERHEAD = 160

/** Where the items come from. */
export interface Source {
  /** `full` or `paused` has changed. */
  onPressure(): void
  /** A consumer is about to be attached to a shared delivery. */
  onAttach?(): void
  /** The last consumer has left. */
  onAbandoned?(): void
  /** Nothing more will happen unless someone comes for what is queued. */
  onSettled(): void
}

/** A notice that waits for the items before it. */
interface QueuedNotice {
  readonly order: number
  readonly size: number
  give(): void
}

let lastOrder = 0

/**
 * The queue between a source and its consumer. What that holds counts against its limit too.
 * This is all that a feed needs, as its consumer is there from the start.
 */
export class Delivery {
  readonly pending: PendingEvents = new PendingEvents(this)
  /** Set at either limit, until it is down to half of both. */
  full = false
  /** While set, notices are given but items are not. */
  paused = false
  /** Set when the source has ended, though items may be left. */
  outcome: { error: Error | undefined; order: number } | undefined

  protected readonly source: Source
  protected readonly items = new Queue<Item>()
  protected notices: Queue<QueuedNotice> | undefined
  /** Of the queued items and notices. */
  protected bytes = 0
  protected consumer: Consumer | undefined
  protected aborted = false
  /** Whether the end has been announced. */
  protected concluded = false
  readonly #limit: QueueLimit
  #draining = false

  constructor(source: Source, limit: QueueLimit) {
    this.source = source
    this.#limit = limit
  }

  get listening(): boolean {
    return this.consumer !== undefined
  }

  /** Call `drain()` after a run of these. */
  push(value: unknown, size: number, cursor = '', raw?: string): void {
    if (this.outcome) return
    size += ENTRY_OVERHEAD
    const { pending } = this
    const item = { pending, order: ++lastOrder, size, before: '', holds: 0, value, raw, cursor }
    if (this.#caughtUp && this.ready && !this.paused) {
      this.#draining = true
      this.#deliver(item)
      this.#draining = false
    } else {
      this.items.push(item)
      this.bytes += size
    }
  }

  /** Gives a notice once the consumer has had the items before it. */
  pushNotice(give: () => void, size: number): void {
    if (this.outcome) return
    if (this.#caughtUp && this.pending.blocking === 0) return give()
    size += ENTRY_OVERHEAD
    ;(this.notices ??= new Queue()).push({ order: ++lastOrder, size, give })
    this.bytes += size
  }

  /** Moves the cursor on with no item to carry it. */
  advance(cursor: string): void {
    if (!this.outcome) (this.items.at(-1) ?? this.pending).cursor = cursor
  }

  /** Ends after what is queued. An error replaces an outcome that has not been announced. */
  end(error?: Error): void {
    if (!this.concluded) {
      this.outcome = { error: error ?? this.outcome?.error, order: this.outcome?.order ?? ++lastOrder }
    }
    this.drain()
  }

  /** Ends now. */
  abort(error?: Error): void {
    this.aborted = true
    this.discardQueue()
    this.end(error)
  }

  attach(consumer: Consumer): void {
    this.consumer = consumer
    this.drain()
  }

  detach(consumer: Consumer): void {
    if (this.consumer !== consumer) return
    this.consumer = undefined
    this.source.onAbandoned?.()
    this.drain()
  }

  /** Delivers all that it may, and acts on the result. */
  drain(): void {
    // A consumer may call back in. The loop that is running sees whatever it changed.
    if (this.#draining) return
    while (this.ready) {
      const item = this.items.at(0)
      const notice = this.notices?.at(0)
      const noticeIsNext = notice !== undefined && !(item && item.order < notice.order)
      if (!noticeIsNext && (!item || this.paused)) break
      this.#draining = true
      if (noticeIsNext) this.giveNotice()
      else {
        this.bytes -= item!.size
        this.#deliver(this.items.shift()!)
      }
      this.#draining = false
    }
    this.#checkPressure()
    const ended = this.aborted || (this.outcome !== undefined && !this.listening)
    this.pending.writer?.update(ended, !this.aborted && this.items.length > 0)
    if (this.outcome && !this.concluded) this.#conclude()
  }

  /** Whether the consumer can be called now. */
  protected get ready(): boolean {
    return this.listening && this.pending.blocking === 0 && !this.#draining
  }

  protected giveNotice(): void {
    const notice = this.notices!.shift()!
    this.bytes -= notice.size
    notice.give()
  }

  protected discardQueue(): void {
    // With the items goes the outcome that would have followed them.
    if (this.items.removeAll().length > 0) this.outcome = undefined
    this.notices = undefined
    this.bytes = 0
  }

  protected announceEnd(): void {
    const { consumer } = this
    this.concluded = true
    this.consumer = undefined
    this.pending.writer?.update(true, false)
    withReceipts(NO_RECEIPTS, () => consumer?.end(this.outcome?.error))
  }

  get #caughtUp(): boolean {
    return this.items.length === 0 && !this.notices?.length
  }

  #deliver(item: Item): void {
    const outer = current.receipts
    item.before = this.pending.cursor
    this.pending.cursor = item.cursor
    current.receipts = item
    this.consumer!.take(item)
    current.receipts = outer
  }

  #checkPressure(): void {
    const { pending, full: wasFull } = this
    const entries = this.items.length + pending.entries
    const bytes = this.bytes + pending.bytes
    const limit = this.#limit
    this.full = wasFull
      ? entries > limit.entries / 2 || bytes > limit.bytes / 2
      : entries >= limit.entries || bytes >= limit.bytes
    if (this.full !== wasFull) this.source.onPressure()
    // No more events will come, so a batch must not wait for them. While work goes on it may yet make room.
    if (this.full && (!wasFull || pending.working === 0)) pending.flush()
  }

  #conclude(): void {
    if (this.listening && !(this.#caughtUp && this.ready)) return
    const saving = this.pending.writer?.saving
    if (saving) return void saving.then(() => this.drain())
    this.announceEnd()
    this.source.onSettled()
  }
}
