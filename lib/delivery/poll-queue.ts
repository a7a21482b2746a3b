import { noop } from '../util/async.js'
import { endEntry, itemEntry, type Entry, type EntrySource } from './entries.js'
import type { Receipt } from './pending-events.js'
import { release } from './receipts.js'

/** The connection's queue: a view, in order of arrival, of what its streams hold that nobody has claimed. */
export class PollQueue {
  /** Streams that have queued something, or have ended. */
  readonly #sources: Set<EntrySource>
  /** One for each stream in the last result of `collect`, which is done at the next call. */
  readonly #receipts: Receipt[] = []

  constructor(sources: Set<EntrySource>) {
    this.#sources = sources
  }

  get depth(): number {
    let depth = 0
    for (const { delivery } of this.#sources) depth += delivery.length + (delivery.outcome ? 1 : 0)
    return depth
  }

  collect(): Entry[] {
    const sources = [...this.#sources]
    // A save that is under way may yet fail, and the end entry has to say so.
    const saving = new Set(sources.filter(({ delivery }) => delivery.pending.writer?.saving !== undefined))
    release(this.#receipts.splice(0), noop)

    const entries: Entry[] = []
    const orders: number[] = []
    const mixed = sources.length > 1
    for (const source of sources) {
      const { pending, outcome } = source.delivery
      const before = pending.cursor
      const items = source.delivery.takeAll()
      if (items[0] && pending.isWatched) {
        const { order, arrival } = items[0]
        const receipt = { pending, order, arrival, count: items.length, size: 0, before, holds: 0 }
        pending.hold(receipt, noop)
        this.#receipts.push(receipt)
      }
      for (const item of items) {
        entries.push(itemEntry(source, item))
        if (mixed) orders.push(item.order)
      }
      if (outcome && saving.has(source)) continue
      this.#sources.delete(source)
      if (!outcome) continue
      entries.push(endEntry(source, outcome.error))
      orders.push(outcome.order)
    }
    for (const { delivery } of sources) delivery.drain()
    if (!mixed) return entries
    return [...entries.keys()].sort((a, b) => orders[a]! - orders[b]!).map((index) => entries[index]!)
  }
}
