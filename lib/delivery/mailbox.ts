import { endEntry, itemEntry, type Entry, type EntrySource } from './entries.js'

/** The connection's queue: a view, in order of arrival, of what its streams hold that nobody has claimed. */
export class Mailbox {
  /** Streams that have something to hand over or to acknowledge, and where each one's end falls. */
  readonly #sources = new Map<EntrySource, { endOrder: number | undefined }>()
  /** Streams whose end has been handed over. The next call acknowledges their last batch. */
  readonly #ended: EntrySource[] = []
  #order = 0

  get depth(): number {
    let depth = 0
    for (const [{ delivery }, { endOrder }] of this.#sources)
      depth += delivery.length + (endOrder === undefined ? 0 : 1)
    return depth
  }

  nextOrder(): number {
    return this.#order++
  }

  /** Says that the stream has queued something, or has ended. */
  flag(source: EntrySource): void {
    const state = this.#sources.get(source) ?? { endOrder: undefined }
    if (source.delivery.outcome) state.endOrder ??= this.nextOrder()
    this.#sources.set(source, state)
  }

  has(source: EntrySource): boolean {
    return this.#sources.has(source)
  }

  forget(source: EntrySource): void {
    this.#sources.delete(source)
  }

  collect(): Entry[] {
    for (const { delivery } of this.#ended.splice(0)) if (!delivery.claimed) delivery.poll()

    const entries: Entry[] = []
    const orders: number[] = []
    const mixed = this.#sources.size > 1
    for (const [source, state] of this.#sources) {
      // A save that is under way may yet fail, and the end entry has to say so.
      const saving = source.pending !== undefined
      const items = source.delivery.poll()
      for (const item of items) {
        entries.push(itemEntry(source.ref, item))
        if (mixed) orders.push(item.order)
      }
      if (state.endOrder !== undefined && !saving) {
        entries.push(endEntry(source, source.delivery.outcome?.error))
        orders.push(state.endOrder)
        this.#ended.push(source)
        this.forget(source)
      } else if (state.endOrder === undefined && items.length === 0) {
        this.forget(source)
      }
    }
    if (!mixed) return entries
    return [...entries.keys()].sort((a, b) => orders[a]! - orders[b]!).map((index) => entries[index]!)
  }
}
