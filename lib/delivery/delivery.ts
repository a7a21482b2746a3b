import { soon } from '../util/async.js'
import { MiB } from '../util/bytes.js'
import { Queue } from '../util/queue.js'
import { runtime, type InContext } from '../util/runtime.js'
import { Ledger } from './ledger.js'
import { abandon, current, listOf, NO_RECEIPTS, release, withReceipts, type Receipt } from './receipts.js'

/** One thing to deliver, which is its own receipt. */
export interface Item extends Receipt {
  readonly value: unknown
  /** The text of an event's block, on a stream whose entries show it. */
  readonly raw: string | undefined
  /** The last event id as of this item. */
  cursor: string
}

export interface Consumer {
  /** The async context to call it in, unless it runs none of the user's code. */
  readonly inContext: InContext | undefined
  /** The item's receipt is current. The item is done on return, unless a hold has been taken on it. */
  readonly take: (item: Item) => void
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
  /** A consumer is about to be attached. */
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

/** The queue between a source and its consumers. What they hold counts against its limit too. */
export class Delivery {
  readonly ledger = new Ledger(() => this.drain())
  /** Set at either limit, until it is down to half of both. */
  full = false
  /** Whether the user has paused delivery. */
  paused = false
  /** Whether it has ever had a consumer. Until then its items can be polled. */
  claimed = false
  /** Set when the source has ended, though items may be left. */
  outcome: { error: Error | undefined; order: number } | undefined
  /** Those who hear the end but get no items, because one consumer has them all. */
  watchers: Set<Consumer> | undefined

  readonly #source: Source
  readonly #limit: QueueLimit
  readonly #items = new Queue<Item>()
  #notices: Queue<QueuedNotice> | undefined
  #bytes = 0
  #consumers: readonly Consumer[] = []
  /** The events during whose delivery `pause()` was called. */
  #pausedOn: Receipt[] | undefined
  /** Whether the backlog is waiting for any other consumers of the same tick. */
  #starting = false
  #draining = false
  #aborted = false
  #concluded = false

  constructor(source: Source, limit: QueueLimit) {
    this.#source = source
    this.#limit = limit
  }

  get length(): number {
    return this.#items.length
  }

  /** The last event id as of the end of the queue. */
  get lastCursor(): string {
    return (this.#items.at(-1) ?? this.ledger).cursor
  }

  get listening(): boolean {
    return this.#consumers.length > 0
  }

  /** Call `drain()` after a run of these. */
  push(value: unknown, size: number, cursor = '', raw?: string): void {
    if (this.outcome) return
    size += ENTRY_OVERHEAD
    const { ledger } = this
    const item = { ledger, order: ++lastOrder, size, before: '', holds: 0, node: undefined, value, raw, cursor }
    if (this.#caughtUp && this.#open && !this.paused) {
      this.#draining = true
      this.#deliver(item)
      this.#draining = false
    } else {
      this.#items.push(item)
      this.#bytes += size
    }
  }

  /** Gives a notice once the consumers have had the items before it. */
  pushNotice(give: () => void, size: number): void {
    if (this.outcome) return
    if (this.#caughtUp && this.ledger.blocking === 0) return give()
    size += ENTRY_OVERHEAD
    const notices = (this.#notices ??= new Queue())
    notices.push({ order: ++lastOrder, size, give })
    this.#bytes += size
    if (this.claimed || notices.length > 1) return
    // Whoever awaits the stream gets the chance to claim it. Polling is not kept in step with notices.
    runtime.afterMicrotasks(() => {
      while (!this.claimed && this.#notices?.length) this.#giveNotice()
      this.drain()
    })
  }

  /** Moves the cursor on with no item to carry it. */
  advance(cursor: string): void {
    if (!this.outcome) (this.#items.at(-1) ?? this.ledger).cursor = cursor
  }

  /** Ends after what is queued. An error replaces an outcome that has not been announced. */
  end(error?: Error): void {
    if (!this.#concluded)
      this.outcome = { error: error ?? this.outcome?.error, order: this.outcome?.order ?? ++lastOrder }
    this.drain()
  }

  /** Ends now. What is queued for polling stays; what is queued for a consumer does not. */
  abort(error?: Error): void {
    if (this.#starting && !this.watchers) this.#start()
    this.#aborted = true
    this.paused = false
    if (this.claimed) {
      // With the items goes the outcome that would have followed them.
      if (this.#items.removeAll().length > 0) this.outcome = undefined
      this.#notices = undefined
      this.#bytes = 0
    }
    this.end(error)
    abandon(this.#pausedOn?.splice(0), 'block')
  }

  setPaused(paused: boolean): void {
    for (const receipt of paused && !this.#aborted ? listOf(current.receipts) : []) {
      if (receipt.ledger !== this.ledger) continue
      this.ledger.hold(receipt, 'block')
      ;(this.#pausedOn ??= []).push(receipt)
    }
    if (this.paused === paused) return
    this.paused = paused
    this.#source.onPressure()
    if (!paused) release(this.#pausedOn?.splice(0), 'block')
    this.drain()
  }

  /** An exclusive consumer gets every item, starting after whoever awaits the stream has got it. */
  attach(consumer: Consumer, exclusive = false): void {
    this.#source.onAttach?.()
    if (this.#concluded) return consumer.end(this.outcome?.error)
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
    if (!this.listening) this.#source.onAbandoned?.()
    this.drain()
  }

  /** Takes all that is queued. The caller holds what is not done. */
  takeAll(): Item[] {
    const items = this.#items.removeAll()
    for (const { size } of items) this.#bytes -= size
    this.ledger.cursor = items.at(-1)?.cursor ?? this.ledger.cursor
    return items
  }

  /** Delivers all that it may, and acts on the result. */
  drain(): void {
    // A consumer may call back in. The loop that is running sees whatever it changed.
    if (this.#draining) return
    while (this.#open) {
      const item = this.#items.at(0)
      const notice = this.#notices?.at(0)
      const noticeIsNext = notice !== undefined && !(item && item.order < notice.order)
      if (!noticeIsNext && (!item || this.paused)) break
      this.#draining = true
      if (noticeIsNext) this.#giveNotice()
      else {
        this.#bytes -= item!.size
        this.#deliver(this.#items.shift()!)
      }
      this.#draining = false
    }
    this.#checkPressure()
    const ended = this.#aborted || (this.outcome !== undefined && !this.listening)
    this.ledger.keeper?.update(ended, !this.#aborted && this.length > 0)
    if (this.outcome && !this.#concluded) this.#conclude()
  }

  get #caughtUp(): boolean {
    return this.#items.length === 0 && !this.#notices?.length
  }

  /** Whether the consumers can be called now. */
  get #open(): boolean {
    return this.listening && this.ledger.blocking === 0 && !this.#starting && !this.#draining
  }

  #start(): void {
    this.#starting = false
    this.drain()
  }

  /** Consumers do not throw: RxJS reports what an observer throws by itself. */
  #deliver(item: Item): void {
    const outer = current.receipts
    item.before = this.ledger.cursor
    this.ledger.cursor = item.cursor
    current.receipts = item
    for (const { inContext, take } of this.#consumers) {
      if (inContext) inContext(take, item)
      else take(item)
    }
    current.receipts = outer
  }

  #giveNotice(): void {
    const notice = this.#notices!.shift()!
    this.#bytes -= notice.size
    notice.give()
  }

  #checkPressure(): void {
    const { ledger, full: wasFull } = this
    const entries = this.length + ledger.entries
    const bytes = this.#bytes + ledger.bytes
    const limit = this.#limit
    this.full = wasFull
      ? entries > limit.entries / 2 || bytes > limit.bytes / 2
      : entries >= limit.entries || bytes >= limit.bytes
    if (this.full !== wasFull) this.#source.onPressure()
    // No more events will come, so a batch must not wait for them. While work goes on it may yet make room.
    if (this.full && (!wasFull || ledger.working === 0)) ledger.flush()
  }

  #conclude(): void {
    if (this.listening && !(this.#caughtUp && this.#open)) return
    const saving = this.ledger.keeper?.saving
    if (saving) return void saving.then(() => this.drain())

    if (this.claimed && this.length === 0) {
      const audience = [...this.#consumers, ...(this.watchers ?? [])]
      this.#concluded = true
      this.#consumers = []
      this.ledger.keeper?.update(true, false)
      for (const consumer of audience) {
        const end = (): void => withReceipts(NO_RECEIPTS, () => consumer.end(this.outcome?.error))
        if (consumer.inContext) consumer.inContext(end)
        else end()
      }
    }
    this.#source.onSettled()
  }
}
