import { toError, warn } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { isThenable } from '../util/async.js'
import { NO_BYTES } from '../util/bytes.js'
import type { Consumer, Delivery, Item } from './delivery.js'

/** `raw` is the block's text as sent, without its closing blank line. */
export interface SseEntry {
  ref: number
  fin: false
  raw: string
  event: SseEvent
  error?: undefined
}

export interface BinaryEntry {
  ref: number
  fin: false
  raw: Buffer
  event?: undefined
  error?: undefined
}

/** The last entry of every stream. `raw` is empty, and `error` is set on failure but not on cancel. */
export interface EndEntry<Raw = string | Buffer> {
  ref: number
  fin: true
  raw: Raw
  event?: undefined
  error?: Error
}

export type Entry = SseEntry | BinaryEntry | EndEntry

export type Mode = 'sse' | 'binary'

export interface StreamItem<T = unknown> extends Item<T> {
  readonly raw: string | Buffer
  /** Its place among the items of all the connection's streams. */
  readonly order: number
}

/** What entries are made from. */
export interface EntrySource {
  readonly ref: number
  readonly mode: Mode
  readonly delivery: Delivery<StreamItem>
  readonly pending: Promise<void> | undefined
  cancel(error?: Error): void
}

export function itemEntry(ref: number, { raw, value }: StreamItem): Entry {
  return typeof raw === 'string' ? { ref, fin: false, raw, event: value as SseEvent } : { ref, fin: false, raw }
}

export function endEntry({ ref, mode }: EntrySource, error: Error | undefined): Entry {
  return { ref, fin: true, raw: mode === 'sse' ? '' : NO_BYTES, ...(error && { error }) }
}

/** Feeds `handleEvent`, one call at a time. */
export class EntryHandler implements Consumer<StreamItem> {
  ready = false
  readonly #source: EntrySource
  readonly #handle: (entry: Entry) => unknown

  constructor(source: EntrySource, handle: (entry: Entry) => unknown) {
    this.#source = source
    this.#handle = handle
  }

  proceed(): void {
    this.ready = true
    this.#source.delivery.drain()
  }

  take(item: StreamItem): void {
    try {
      const result = this.#handle(itemEntry(this.#source.ref, item))
      if (!isThenable(result)) return
      this.ready = false
      void Promise.resolve(result)
        .catch((error) => this.#fail(error))
        .then(() => this.proceed())
    } catch (error) {
      this.#fail(error)
    }
  }

  end(error: Error | undefined): void {
    const announce = async (): Promise<unknown> => await this.#handle(endEntry(this.#source, error))
    announce().catch((thrown) => warn('handleEvent failed on the end entry', thrown))
  }

  #fail(error: unknown): void {
    this.#source.delivery.forfeit()
    this.#source.cancel(toError(error))
  }
}
