/** One thing to deliver. */
export interface Item<T> {
  readonly value: T
  /** What it counts for against the queue's limit. */
  readonly size: number
  /** The last event id to resume from once the consumer is done with it. */
  cursor: string
}

export interface Consumer<I> {
  /** Whether it is done with all it was given, and wants more. It calls `drain()` when that becomes so. */
  readonly ready: boolean
  take(item: I): void
  end(error: Error | undefined): void
}

export interface QueueLimit {
  entries: number
  bytes: number
}

export const DEFAULT_QUEUE_LIMIT: QueueLimit = { entries: 10_000, bytes: 16 * 1024 * 1024 }

/** Where the items come from. */
export interface Source {
  /** `full` or `held` has changed. */
  onPressure(): void
  /** The last consumer has left. */
  onAbandoned?(): void
  /** Everything up to this cursor has been dealt with. */
  onConsumed?(cursor: string): void
  /** Work that has to finish before the end is announced. */
  readonly pending?: Promise<void> | undefined
  /** Nothing more will happen unless someone comes for what is queued. */
  onSettled?(): void
}

/** The queue between a source and its consumers. An item goes out when every consumer is ready for it. */
export class Delivery<I extends Item<unknown>> {
  /** Set past either limit, until the queue is down to half of both. */
  full = false
  /** Whether the user has paused delivery. */
  held = false
  /** Whether it has ever had a consumer. Until then its items can be polled. */
  claimed = false
  /** The cursor of the last item handed over. */
  cursor = ''
  /** Set when the source has ended, though items may be left. */
  outcome: { error: Error | undefined } | undefined

  readonly #source: Source
  readonly #limit: QueueLimit
  #queue: (I | undefined)[] = []
  #head = 0
  #bytes = 0
  #consumers: readonly Consumer<I>[] = []
  /** Those who hear the end but get no items, because one consumer has them all. */
  #watchers: Set<Consumer<I>> | undefined
  #inHand: I | undefined
  #draining = false
  #concluded = false

  constructor(source: Source, limit: QueueLimit) {
    this.#source = source
    this.#limit = limit
  }

  get length(): number {
    return this.#queue.length - this.#head
  }

  get listening(): boolean {
    return this.#consumers.length > 0
  }

  /** Call `drain()` after a batch of these. */
  push(item: I): void {
    if (this.outcome) return
    // A consumer that keeps up gets the item at once, so events and notices keep the order they had on the wire.
    if (this.length === 0 && this.listening && !this.held && !this.#draining && this.#allReady())
      return this.drain(item)
    this.#queue.push(item)
    this.#bytes += item.size
  }

  /** Moves the cursor on with no item to carry it. */
  advance(cursor: string): void {
    if (this.outcome) return
    if (this.length === 0) this.cursor = cursor
    const last = this.length > 0 ? this.#queue.at(-1) : this.#inHand
    if (last) last.cursor = cursor
    else this.#source.onConsumed?.(cursor)
  }

  /** Ends after what is queued. An error replaces an outcome that has not been announced. */
  end(error?: Error): void {
    if (this.#concluded) return
    this.outcome = { error: error ?? this.outcome?.error }
    this.drain()
  }

  /** Ends now. What is queued for polling stays; what is queued for a consumer does not. */
  abort(error?: Error): void {
    this.held = false
    if (this.claimed && this.length > 0) {
      // With the items goes the outcome that would have followed them.
      this.outcome = undefined
      this.#clear()
    }
    this.end(error)
  }

  hold(held: boolean): void {
    if (this.held === held) return
    this.held = held
    this.#source.onPressure()
    this.drain()
  }

  attach(consumer: Consumer<I>, exclusive = false): void {
    if (this.#concluded) return consumer.end(this.outcome?.error)
    if (this.#watchers) return void this.#watchers.add(consumer)
    if (exclusive) this.#watchers = new Set()
    this.claimed = true
    this.#consumers = [...this.#consumers, consumer]
    this.drain()
  }

  detach(consumer: Consumer<I>): void {
    this.#watchers?.delete(consumer)
    if (!this.#consumers.includes(consumer)) return
    this.#consumers = this.#consumers.filter((other) => other !== consumer)
    if (!this.listening) {
      if (!consumer.ready) this.forfeit()
      this.#source.onAbandoned?.()
    }
    this.drain()
  }

  /** The item last handed over will never count as dealt with. */
  forfeit(): void {
    this.#inHand = undefined
  }

  /** Takes all that is queued, which also says that the batch before has been dealt with. */
  poll(): I[] {
    const items = this.#queue as I[]
    this.#acknowledge()
    this.#inHand = items.at(-1)
    this.cursor = this.#inHand?.cursor ?? this.cursor
    this.#clear()
    this.#checkPressure()
    return items
  }

  /** Hands over all that the consumers are ready for, beginning with `first`, which skips the queue. */
  drain(first?: I): void {
    // A consumer may call back in. The loop that is running sees whatever it changed.
    if (this.#draining) return
    this.#draining = true
    if (first) this.#handOver(first)
    while (this.claimed && this.#allReady()) {
      this.#acknowledge()
      if (this.length === 0 || this.held || !this.listening) break
      this.#handOver(this.#shift())
    }
    this.#draining = false
    this.#checkPressure()
    if (this.outcome) this.#conclude()
  }

  #handOver(item: I): void {
    this.#inHand = item
    this.cursor = item.cursor
    for (const consumer of this.#consumers) consumer.take(item)
  }

  #allReady(): boolean {
    for (const consumer of this.#consumers) if (!consumer.ready) return false
    return true
  }

  #acknowledge(): void {
    if (this.#inHand) this.#source.onConsumed?.(this.#inHand.cursor)
    this.#inHand = undefined
  }

  #shift(): I {
    const item = this.#queue[this.#head]!
    this.#queue[this.#head++] = undefined
    this.#bytes -= item.size
    // Dropping the spent half at once keeps a shift constant in time, on average.
    if (this.#head === this.#queue.length) this.#clear()
    else if (this.#head > 1024 && this.#head > this.length) {
      this.#queue = this.#queue.slice(this.#head)
      this.#head = 0
    }
    return item
  }

  #clear(): void {
    this.#queue = []
    this.#head = this.#bytes = 0
  }

  #checkPressure(): void {
    const { entries, bytes } = this.#limit
    const full = this.full
      ? this.length > entries / 2 || this.#bytes > bytes / 2
      : this.length >= entries || this.#bytes >= bytes
    if (full === this.full) return
    this.full = full
    this.#source.onPressure()
  }

  #conclude(): void {
    if (this.#concluded) return
    const { listening } = this
    if (listening && (this.length > 0 || !this.#allReady())) return
    const { pending } = this.#source
    if (pending) return void pending.then(() => this.drain())

    if (listening || (this.claimed && this.length === 0)) {
      const audience = [...this.#consumers, ...(this.#watchers ?? [])]
      this.#concluded = true
      this.#consumers = []
      for (const consumer of audience) consumer.end(this.outcome?.error)
    }
    this.#source.onSettled?.()
  }
}
