export const KiB = 1024
export const MiB = 1024 * KiB
export const NO_BYTES = Buffer.alloc(0)

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer
}

/** Text as UTF-8, and bytes without a copy. */
export function toBuffer(value: string | ArrayBufferView | ArrayBuffer): Buffer {
  if (typeof value === 'string') return Buffer.from(value)
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : Buffer.from(value)
}

export function totalLength(chunks: readonly Buffer[]): number {
  let length = 0
  for (const chunk of chunks) length += chunk.length
  return length
}

/**
 * Bytes gathered into one piece, in linear time. A list of chunks would cost a hundred times
 * its content when a server sends a byte at a time.
 */
export class ByteBuffer {
  #store: Buffer = NO_BYTES
  #length = 0

  get length(): number {
    return this.#length
  }

  /** A view, valid until the next change. */
  get bytes(): Buffer {
    return this.#length === this.#store.length ? this.#store : this.#store.subarray(0, this.#length)
  }

  /** Takes the chunks over: the caller must not use them again. */
  append(chunks: readonly Buffer[]): void {
    if (this.#length === 0 && chunks.length === 1) {
      this.#store = chunks[0]!
      this.#length = this.#store.length
      return
    }
    const needed = this.#length + totalLength(chunks)
    if (needed > this.#store.length) {
      const grown = Buffer.allocUnsafe(Math.max(needed, 2 * this.#store.length))
      this.#store.copy(grown, 0, 0, this.#length)
      this.#store = grown
    }
    for (const chunk of chunks) {
      this.#store.set(chunk, this.#length)
      this.#length += chunk.length
    }
  }

  /** Forgets the first `count` bytes. An empty buffer holds no memory. */
  discard(count: number): void {
    if (count === this.#length) this.#store = NO_BYTES
    else if (count > 0) this.#store.copyWithin(0, count, this.#length)
    this.#length -= count
  }
}
