import { ENTRY_OVERHEAD, type Delivery, type Inlet } from '../delivery/delivery.js'
import { withReceipts } from '../delivery/receipts.js'
import { invalid, toError } from '../errors.js'
import { Queue } from '../util/queue.js'
import type { InContext } from '../util/runtime.js'
import type { Gap, StreamOptions } from './options.js'

export interface ResyncListener {
  /** `resync` has given the id to go on from. What was waiting has been discarded. */
  onResyncedTo(id: string): void
  /** What was waiting has gone to the queue, as far as the next gap. It `hadEvents` if there were any among it. */
  onResynced(hadEvents: boolean): void
  /** The listener is to end the stream, and so call `stop`. */
  onResyncFailed(error: Error): void
}

/** A call on the queue that has to wait, and what it counts for against the queue's limit. */
interface Waiting {
  readonly entries: number
  readonly bytes: number
  readonly pass: () => void
}

/** Keeps back all that comes after a gap, and calls `resync` once all before it is done. */
export class Resyncer implements Inlet {
  readonly #resync: NonNullable<StreamOptions['resync']>
  readonly #delivery: Delivery
  readonly #inContext: InContext
  readonly #listener: ResyncListener
  readonly #ended = new AbortController()
  /** The gap that is being waited for or filled. */
  #gap: Gap | undefined
  readonly #waiting = new Queue<Waiting>()

  constructor(
    resync: NonNullable<StreamOptions['resync']>,
    delivery: Delivery,
    inContext: InContext,
    listener: ResyncListener,
  ) {
    this.#resync = resync
    this.#delivery = delivery
    this.#inContext = inContext
    this.#listener = listener
  }

  get hasGap(): boolean {
    return this.#gap !== undefined
  }

  add(gap: Gap): void {
    if (this.#gap) this.#keep(0, 0, () => this.#open(gap))
    else this.#open(gap)
  }

  push(value: unknown, size: number, cursor: string, raw: string | undefined): void {
    const { arrival, keptBack } = this.#delivery
    if (keptBack.entries === 0) keptBack.since = arrival.time
    this.#keep(1, size, () => {
      if (keptBack.entries > 0) keptBack.since = arrival.time
      this.#delivery.push(value, size, cursor, raw, arrival)
    })
  }

  pushNotice(give: () => void, size: number): void {
    this.#keep(0, size, () => this.#delivery.pushNotice(give, size))
  }

  advance(cursor: string): void {
    this.#keep(0, 2 * cursor.length, () => this.#delivery.advance(cursor))
  }

  /** The stream has ended. */
  stop(): void {
    this.#discard()
    this.#ended.abort()
  }

  #keep(entries: number, size: number, pass: () => void): void {
    const waiting = { entries, bytes: size + ENTRY_OVERHEAD, pass }
    this.#waiting.push(waiting)
    this.#count(waiting, 1)
  }

  #count({ entries, bytes }: Waiting, sign: number): void {
    this.#delivery.keptBack.entries += sign * entries
    this.#delivery.keptBack.bytes += sign * bytes
  }

  #discard(): void {
    this.#gap = undefined
    for (const waiting of this.#waiting.removeAll()) this.#count(waiting, -1)
  }

  #open(gap: Gap): void {
    this.#gap = gap
    this.#delivery.whenDone(() => void this.#fill(gap))
  }

  async #fill(gap: Gap): Promise<void> {
    const { signal } = this.#ended
    let id: unknown
    try {
      // Not from inside a read, or from inside the delivery of an event.
      await Promise.resolve()
      this.#delivery.pending.writer?.checkReservation()
      if (signal.aborted) return
      id = await this.#inContext(() => withReceipts(undefined, () => this.#resync(gap, signal)))
      this.#delivery.pending.writer?.checkReservation()
      if (id !== undefined && typeof id !== 'string') throw invalid('resync must return a string or nothing')
    } catch (error) {
      if (signal.aborted) return
      return this.#listener.onResyncFailed(toError(error))
    }
    if (signal.aborted) return
    if (id === undefined) return this.#goOn(gap)
    this.#discard()
    this.#listener.onResyncedTo(id)
  }

  #goOn({ reason }: Gap): void {
    let events = 0
    this.#gap = undefined
    // The server would refuse the old id again, or worse, come to use it for another event.
    if (reason === 'refused') this.#delivery.advance('')
    while (!this.#gap && this.#waiting.length > 0) {
      const waiting = this.#waiting.shift()!
      this.#count(waiting, -1)
      events += waiting.entries
      waiting.pass()
    }
    if (!this.#ended.signal.aborted) this.#listener.onResynced(events > 0)
  }
}
