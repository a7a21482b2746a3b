import { runtime } from '#runtime'
import { soon } from '../util/async.js'
import { MiB } from '../util/bytes.js'
import { Queue } from '../util/queue.js'
import { PendingEvents, type Arrival, type Receipt } from './pending-events.js'
import { abandon, current, listOf, NO_RECEIPTS, release, withReceipts } from './receipts.js'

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
  /** The most events or chunks. Default 10000. */
  entries: number
  /** The most memory that they may take. Default 16 MiB. */
  bytes: number
}

export const DEFAULT_QUEUE_LIMIT: QueueLimit = { entries: 10_000, bytes: 16 * MiB }

/** The memory that an entry takes beside its content. */
export const ENTRY_OVERHEAD = 160

/** What a source puts things in. */
export type Inlet = Pick<Delivery, 'push' | 'pushNotice' | 'advance'>

/** Where the items come from. */
export interface Source {
  /** `full` or `paused` has changed. */
  onPressure(): void
  /** A consumer is about to be attached. */
  onAttach?(): void
  /** The last consumer has left. */
  onAbandoned?(): void
  /** Nothing more will happen unless someone comes for what is queued. */
  onSettled(): void
  /** After the end has been announced, an event may have become done. */
  onDrained?(): void
}

/** A notice that waits for the items before it. */
interface QueuedNotice {
  readonly order: number
  readonly size: number
  give(): void
}

let lastOrder = 0

/** The queue between a source and its consumers. What they hold counts against its limit too. */
export class Delivery {
  readonly pending: PendingEvents = new PendingEvents(this)
  /** Set at either limit, until it is down to half of both. */
  full = false
  /** While set, notices are given but items are not. */
  paused = false
  /** Whether it has ever had a consumer. Until then its items can be polled. */
  claimed = false
  /** Set when the source has ended, though items may be left. */
  outcome: { error: Error | undefined; order: number } | undefined
  /** Those who hear the end but get no items, because one consumer has them all. */
  watchers: Set<Consumer> | undefined

  /** What the source keeps back behind a gap. It counts against the limit too. */
  readonly keptBack = { entries: 0, bytes: 0, since: Infinity }
  /** When the latest bytes came, or else when the source began. */
  arrival: Arrival = { time: Date.now() }

  readonly #source: Source
  readonly #limit: QueueLimit
  readonly #items = new Queue<Item>()
  readonly #notices = new Queue<QueuedNotice>()
  /** Of the queued items and notices. */
  #bytes = 0
  #consumers: readonly Consumer[] = []
  /** The events during whose delivery `pause()` was called. */
  #pausedOn: Receipt[] = []
  /** Whether the backlog is waiting for any other consumers of the same tick. */
  #starting = false
  /** Whether a consumer is being called. It may call back in, and the loop that is running sees what it changed. */
  #delivering = false
  /** Set once what is queued is no longer wanted. The end waits `gently` for the work that is running. */
  #aborted: 'at once' | 'gently' | undefined
  #onDone: (() => void) | undefined
  #endAnnounced = false

  constructor(source: Source, limit: QueueLimit) {
    this.#source = source
    this.#limit = limit
  }

  get listening(): boolean {
    return this.#consumers.length > 0
  }

  get length(): number {
    return this.#items.length
  }

  /** The last event id as of the end of the queue. */
  get lastCursor(): string {
    return (this.#items.at(-1) ?? this.pending).cursor
  }

  /** How many events are queued or not yet done, and when the oldest came. */
  get unfinished(): { count: number; since: number } {
    const { pending, keptBack } = this
    const since =
      (pending.oldest ?? this.#items.at(0))?.arrival.time ?? (keptBack.entries > 0 ? keptBack.since : Infinity)
    return { count: this.length + pending.held + keptBack.entries, since }
  }

  onArrival(): void {
    this.arrival = { time: Date.now() }
  }

  /** Call `drain()` after a run of these. */
  push(value: unknown, size: number, cursor = '', raw?: string, arrival = this.arrival): void {
    this.pending.writer?.checkReservation()
    if (this.outcome) return
    size += ENTRY_OVERHEAD
    const item = {
      pending: this.pending,
      order: ++lastOrder,
      size,
      before: '',
      holds: 0,
      node: undefined,
      arrival,
      value,
      raw,
      cursor,
    }
    if (this.#caughtUp && this.#ready && !this.paused) return this.#deliver(item)
    this.#items.push(item)
    this.#bytes += size
  }

  /** Gives a notice once the consumers have had the items before it. */
  pushNotice(give: () => void, size: number): void {
    if (this.outcome) return
    if (this.#caughtUp && this.pending.blocking === 0) return give()
    size += ENTRY_OVERHEAD
    this.#notices.push({ order: ++lastOrder, size, give })
    this.#bytes += size
    if (this.claimed || this.#notices.length > 1) return
    // Whoever awaits the stream gets the chance to claim it. Polling is not kept in step with notices.
    runtime.afterMicrotasks(() => {
      while (!this.claimed && this.#notices.length > 0) this.#giveNotice()
      this.drain()
    })
  }

  /** Moves the cursor on with no item to carry it. */
  advance(cursor: string): void {
    if (!this.outcome) (this.#items.at(-1) ?? this.pending).cursor = cursor
  }

  /** Calls back once every event so far is done. No more may be pushed meanwhile. */
  whenDone(callback: () => void): void {
    this.#onDone = callback
    soon(() => this.drain())
  }

  /** Ends after what is queued. An error replaces an outcome that has not been announced. */
  end(error?: Error): void {
    if (!this.#endAnnounced) {
      this.outcome = { error: error ?? this.outcome?.error, order: this.outcome?.order ?? ++lastOrder }
    }
    this.drain()
  }

  /**
   * Ends now, or `gently` once the work that is running has finished.
   * What is queued for polling stays; what is queued for a consumer does not.
   */
  abort(error?: Error, gently = false): void {
    if (this.#starting && !this.watchers && !gently) this.#start()
    this.paused = false
    this.#aborted = gently ? 'gently' : 'at once'
    if (this.claimed) this.#discardQueue()
    this.end(error)
    abandon(this.#pausedOn.splice(0), 'block')
  }

  /** An exclusive consumer gets every item, starting after whoever awaits the stream has got it. */
  attach(consumer: Consumer, exclusive = false): void {
    this.#source.onAttach?.()
    if (this.#endAnnounced) return consumer.end(this.outcome?.error)
    if (this.watchers) return void this.watchers.add(consumer)
    if (exclusive) this.watchers = new Set()
    if (exclusive || (this.length > 0 && !this.listening)) {
      this.#starting = true
      if (exclusive) runtime.afterMicrotasks(() => this.#start())
      else soon(() => this.#start())
    }
    this.claimed = true
    this.#consumers = this.#consumers.concat(consumer)
    this.drain()
  }

  detach(consumer: Consumer): void {
    this.watchers?.delete(consumer)
    if (!this.#consumers.includes(consumer)) return
    this.#consumers = this.#consumers.filter((other) => other !== consumer)
    if (this.listening) return
    this.#source.onAbandoned?.()
    this.drain()
  }

  /** A pause during the delivery of an event also keeps that event from being done. */
  setPaused(paused: boolean): void {
    for (const receipt of paused && !this.#aborted ? listOf(current.receipts) : []) {
      if (receipt.pending !== this.pending) continue
      this.pending.hold(receipt, 'block')
      this.#pausedOn.push(receipt)
    }
    if (this.paused === paused) return
    this.paused = paused
    this.#source.onPressure()
    if (!paused) release(this.#pausedOn.splice(0), 'block')
    this.drain()
  }

  /** Takes all that is queued, for polling. The caller holds what is not done. */
  takeAll(): Item[] {
    this.pending.cursor = this.lastCursor
    const items = this.#items.removeAll()
    for (const { size } of items) this.#bytes -= size
    return items
  }

  /** Delivers all that it may, and acts on the result. */
  drain(): void {
    if (this.#delivering) return
    while (this.#ready) {
      this.pending.writer?.checkReservation()
      const item = this.#items.at(0)
      const notice = this.#notices.at(0)
      if (notice && !(item && item.order < notice.order)) this.#giveNotice()
      else if (!item || this.paused) break
      else {
        this.#bytes -= item.size
        this.#deliver(this.#items.shift()!)
      }
    }
    this.#checkPressure()
    if (this.#onDone && this.#caughtUp) this.#checkDone()
    const ended = this.#aborted !== undefined || (this.outcome !== undefined && !this.listening)
    this.pending.writer?.update(ended, !this.#aborted && this.length > 0)
    if (this.outcome && !this.#endAnnounced) this.#conclude()
    else if (this.outcome) this.#source.onDrained?.()
  }

  /** Whether the consumers can be called now. */
  get #ready(): boolean {
    return this.listening && this.pending.blocking === 0 && !this.#delivering && !this.#starting
  }

  get #caughtUp(): boolean {
    return this.#items.length === 0 && this.#notices.length === 0
  }

  #start(): void {
    this.#starting = false
    this.drain()
  }

  #deliver(item: Item): void {
    const outer = current.receipts
    item.before = this.pending.cursor
    this.pending.cursor = item.cursor
    this.#delivering = true
    current.receipts = item
    for (const consumer of this.#consumers) consumer.take(item)
    current.receipts = outer
    this.#delivering = false
  }

  #giveNotice(): void {
    const notice = this.#notices.shift()!
    this.#bytes -= notice.size
    this.#delivering = true
    notice.give()
    this.#delivering = false
  }

  #discardQueue(): void {
    // With the items goes the outcome that would have followed them.
    if (this.#items.removeAll().length > 0) this.outcome = undefined
    this.#notices.removeAll()
    this.#bytes = 0
  }

  #checkPressure(): void {
    const { pending, full: wasFull } = this
    const entries = this.length + pending.entries + this.keptBack.entries
    const bytes = this.#bytes + pending.bytes + this.keptBack.bytes
    const limit = this.#limit
    this.full = wasFull
      ? entries > limit.entries / 2 || bytes > limit.bytes / 2
      : entries >= limit.entries || bytes >= limit.bytes
    if (this.full !== wasFull) this.#source.onPressure()
    // No more events will come, so a batch must not wait for them. While work goes on it may yet make room.
    if (this.full && (!wasFull || pending.working === 0)) pending.flush()
  }

  #checkDone(): void {
    const { pending } = this
    // A batch must not wait for events that come only after it.
    if (pending.working === 0) pending.flush()
    if (pending.held > 0) return
    const onDone = this.#onDone
    this.#onDone = undefined
    onDone?.()
  }

  #conclude(): void {
    if (this.listening && !(this.#caughtUp && this.#ready)) return
    if (this.listening && this.#aborted === 'gently' && this.pending.working > 0) return
    const saving = this.pending.writer?.saving
    if (saving) return void saving.then(() => this.drain())
    if (this.claimed && this.length === 0) this.#announceEnd()
    this.#source.onSettled()
  }

  #announceEnd(): void {
    const consumers = [...this.#consumers, ...(this.watchers ?? [])]
    this.#endAnnounced = true
    this.#consumers = []
    this.pending.writer?.update(true, false)
    withReceipts(NO_RECEIPTS, () => consumers.forEach((consumer) => consumer.end(this.outcome?.error)))
  }
}
