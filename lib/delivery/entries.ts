import { runtime, type Bytes } from '#runtime'
import type { SseEvent } from '../sse/fields.js'
import type { Delivery, Item } from './delivery.js'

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
  raw: Bytes
  event?: undefined
  error?: undefined
}

/** The last entry of every stream. `raw` is empty, and `error` is set on failure but not on cancel. */
export interface EndEntry<Raw = string | Bytes> {
  ref: number
  fin: true
  raw: Raw
  event?: undefined
  error?: Error
}

export type Entry = SseEntry | BinaryEntry | EndEntry

export type Mode = 'sse' | 'binary'

/** What entries are made from. */
export interface EntrySource {
  readonly ref: number
  readonly mode: Mode
  readonly delivery: Delivery
  cancel(error?: Error): void
}

export function itemEntry({ ref, mode }: EntrySource, { raw, value }: Item): Entry {
  if (mode === 'binary') return { ref, fin: false, raw: value as Bytes }
  return { ref, fin: false, raw: raw!, event: value as SseEvent }
}

export function endEntry({ ref, mode }: EntrySource, error: Error | undefined): Entry {
  return { ref, fin: true, raw: mode === 'sse' ? '' : runtime.allocate(0), ...(error && { error }) }
}
