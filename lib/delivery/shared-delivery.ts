import { runtime } from '#runtime'
import { soon } from '../util/async.js'
import { Delivery, type Consumer, type Item } from './delivery.js'
import { abandon, current, listOf, release, type Receipt } from './receipts.js'

/** The delivery of a stream that starts before it has a consumer. It can be polled, joined late, and paused. */
export class SharedDelivery extends Delivery {
  /** Whether it has ever had a consumer. Until then its items can be polled. */
  claimed = false
  /** Those who hear the end but get no items, because one consumer has them all. */
  watchers: Set<Consumer> | undefined
  #consumers: readonly Consumer[] = []
  /** Stands for them all, for as long as there is one. */
  readonly #audience: Consumer = {
    take: (item) => {
      for (const consumer of this.#consumers) consumer.take(item)
    },
    end: (error) => {
      const all = [...this.#consumers, ...(this.watchers ?? [])]
      this.#consumers = []
      for (const consumer of all) consumer.end(error)
    },
  }
  /** The events during whose delivery `pause()` was called. */
  #pausedOn: Receipt[] | undefined
  /** Whether the backlog is waiting for any other consumers of the same tick. */
  #starting = false

  get length(): number {
    return this.items.length
  }

  /** The last event id as of the end of the queue. */
  get lastCursor(): string {
    return (this.items.at(-1) ?? this.pending).cursor
  }

  override pushNotice(give: () => void, size: number): void {
    super.pushNotice(give, size)
    if (this.claimed || this.notices?.length !== 1) return
    // Whoever awaits the stream gets the chance to claim it. Polling is not kept in step with notices.
    runtime.afterMicrotasks(() => {
      while (!this.claimed && this.notices?.length) this.giveNotice()
      this.drain()
    })
  }

  /** What is queued for polling stays; what is queued for a consumer does not. */
  override abort(error?: Error): void {
    if (this.#starting && !this.watchers) this.#start()
    this.paused = false
    super.abort(error)
    abandon(this.#pausedOn?.splice(0), 'block')
  }

  /** An exclusive consumer gets every item, starting after whoever awaits the stream has got it. */
  override attach(consumer: Consumer, exclusive = false): void {
    this.source.onAttach?.()
    if (this.concluded) return consumer.end(this.outcome?.error)
    if (this.watchers) return void this.watchers.add(consumer)
    if (exclusive) this.watchers = new Set()
    if (exclusive || (this.length > 0 && !this.listening)) {
      this.#starting = true
      if (exclusive) runtime.afterMicrotasks(() => this.#start())
      else soon(() => this.#start())
    }
    this.claimed = true
    this.#consumers = this.#consumers.concat(consumer)
    super.attach(this.#audience)
  }

  override detach(consumer: Consumer): void {
    this.watchers?.delete(consumer)
    this.#consumers = this.#consumers.filter((other) => other !== consumer)
    if (this.#consumers.length === 0) super.detach(this.#audience)
  }

  setPaused(paused: boolean): void {
    for (const receipt of paused && !this.aborted ? listOf(current.receipts) : []) {
      if (receipt.pending !== this.pending) continue
      this.pending.hold(receipt, 'block')
      ;(this.#pausedOn ??= []).push(receipt)
    }
    if (this.paused === paused) return
    this.paused = paused
    this.source.onPressure()
    if (!paused) release(this.#pausedOn?.splice(0), 'block')
    this.drain()
  }

  /** Takes all that is queued. The caller holds what is not done. */
  takeAll(): Item[] {
    const items = this.items.removeAll()
    for (const { size } of items) this.bytes -= size
    this.pending.cursor = items.at(-1)?.cursor ?? this.pending.cursor
    return items
  }

  protected override get ready(): boolean {
    return !this.#starting && super.ready
  }

  protected override discardQueue(): void {
    if (this.claimed) super.discardQueue()
  }

  protected override announceEnd(): void {
    if (this.claimed && this.length === 0) super.announceEnd()
  }

  #start(): void {
    this.#starting = false
    this.drain()
  }
}
