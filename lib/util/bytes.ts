import { runtime, type Bytes } from '#runtime'
import { isInstance } from './checks.js'

export const KiB = 1024
export const MiB = 1024 * KiB
/** V8's longest string is just short of 512 Mi characters. */
export const LONGEST_TEXT = 500 * MiB

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || isInstance(value, 'ArrayBuffer')
}

/** Text as UTF-8, and bytes without a copy. */
export function toBytes(value: string | ArrayBufferView | ArrayBuffer): Bytes {
  const view = typeof value === 'string' ? runtime.encodeText(value) : value
  return runtime.asBytes(
    ArrayBuffer.isView(view) ? new Uint8Array(view.buffer, view.byteOffset, view.byteLength) : new Uint8Array(view),
  )
}

/** A copy in memory of its own. */
export function copyOf(bytes: Uint8Array): Bytes {
  return runtime.asBytes(new Uint8Array(bytes))
}

/** For bytes that go to a user. The memory behind a view may hold other responses, which a clone would carry along. */
export function withOwnMemory(bytes: Bytes): Bytes {
  return bytes !== EMPTY && bytes.byteLength === bytes.buffer.byteLength ? bytes : copyOf(bytes)
}

/** UTF-8 as text, with any byte-order mark kept. */
export function toText(bytes: Uint8Array): string {
  return runtime.decodeText(bytes)
}

/** A whole body as text, without a byte-order mark. */
export function bodyText(bytes: Uint8Array): string {
  return toText(bytes).replace(/^\uFEFF/, '')
}

/** The UTF-8 of the text, as one character a byte: the form that headers and `btoa` take. */
export function toByteString(text: string): string {
  return text.replace(/[^\0-\x7f]/gu, (character) => String.fromCharCode(...runtime.encodeText(character)))
}

export function fromByteString(bytes: string): string {
  return toText(Uint8Array.from(bytes, (character) => character.charCodeAt(0)))
}

export function totalLength(chunks: readonly Bytes[]): number {
  return chunks.reduce((length, chunk) => length + chunk.length, 0)
}

const EMPTY = runtime.allocate(0)

/**
 * Bytes gathered into one piece, in linear time. A list of chunks would cost a hundred times
 * its content when a server sends a byte at a time.
 */
export class ByteBuffer {
  length = 0
  #store = EMPTY

  /** A view, valid until the next change. */
  get bytes(): Bytes {
    return this.length === this.#store.length ? this.#store : this.#store.subarray(0, this.length)
  }

  /** Copies them. */
  append(chunks: readonly Bytes[]): void {
    const needed = this.length + totalLength(chunks)
    if (needed > this.#store.length) {
      const grown = runtime.allocate(Math.max(needed, 2 * this.#store.length))
      grown.set(this.bytes)
      this.#store = grown
    }
    for (const chunk of chunks) {
      this.#store.set(chunk, this.length)
      this.length += chunk.length
    }
  }

  /** Forgets the first `count` bytes. An empty buffer holds no memory. */
  discard(count: number): void {
    if (count === this.length) this.#store = EMPTY
    else if (count > 0) this.#store.copyWithin(0, count, this.length)
    this.length -= count
  }
}
