import type { Bytes } from '#runtime'
import { ShotgunError } from '../errors.js'
import { ByteBuffer, KiB, MiB, toBytes, toText } from '../util/bytes.js'
import { lastBlockEnd } from './blocks.js'

const LF = 0x0a
const CR = 0x0d
const COLON = 0x3a
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf]

export const DEFAULT_MAX_EVENT_SIZE = 64 * MiB

/** A heartbeat of bare comment lines never closes its block. No more than this much of it is kept. */
export const MAX_LEADING_COMMENTS = 64 * KiB

/** In a read above this size, the end of the open block is first looked for in the start alone. */
const LARGE_READ = 16 * KiB
const START_OF_READ = 4 * KiB

export interface BlockSink {
  /** Offered all the whole blocks of a read at once. If it declines, it gets them one by one. */
  onBlocks?(bytes: Bytes): boolean
  /** The last `closing` characters of `text` end its last line and make the blank one. */
  onBlock(text: string, closing: number, size: number): void
  onComment(text: string): void
}

export function eventTooLarge(maxSize: number): ShotgunError {
  return new ShotgunError('too_large', `An event is larger than ${maxSize} bytes; raise maxEventSize`)
}

/**
 * Cuts the bytes of one response into blocks, whatever their line endings and wherever they are split.
 *
 * A block stays bytes until it is whole. So a split character needs no care, the size limit is exact, and
 * an endless event never reaches the heap.
 */
export class Framer {
  readonly #sink: BlockSink
  readonly #maxSize: number
  /** From the start of the open block. */
  readonly #held = new ByteBuffer()
  // Offsets into the held bytes.
  /** The open block's first line that is not a comment. */
  #fieldsStart = 0
  /** The end of its last whole line, before the line ending. */
  #lastLineEnd = 0
  #lineStart = 0
  /** Whether the sink has had a comment of the open block. */
  #commented = false
  #atStreamStart = true
  #afterCR = false

  constructor(sink: BlockSink, maxSize: number) {
    this.#sink = sink
    this.#maxSize = maxSize
  }

  /** Throws `too_large` once the blocks before the offender are delivered. It keeps no view of the chunks. */
  push(chunks: readonly Bytes[]): void {
    const held = this.#held
    let from = held.length
    // Of a large read, only the start is copied to close the open block. That is 6% faster on 1 KB events.
    const end =
      from > 0 && chunks.length === 1 && chunks[0]!.length > LARGE_READ ? lastBlockEnd(chunks[0]!, 0, START_OF_READ) : 0
    if (end > 0) {
      this.push([chunks[0]!.subarray(0, end)])
      return this.push([chunks[0]!.subarray(end)])
    }
    // Most reads are whole blocks, and need no copy.
    if (from === 0 && chunks.length === 1 && !this.#atStreamStart) {
      const bytes = chunks[0]!
      const used = this.#cut(bytes, 0)
      if (used < bytes.length) held.append([bytes.subarray(used)])
      return
    }
    held.append(chunks)
    if (this.#atStreamStart) {
      if (!this.#skipByteOrderMark()) return
      from = 0
    }
    held.discard(this.#cut(held.bytes, from))
  }

  /** The open block, unless it has nothing but comments. */
  get unfinished(): string | undefined {
    const { bytes } = this.#held
    return this.#fieldsStart < bytes.length && bytes[this.#fieldsStart] !== COLON ? toText(bytes) : undefined
  }

  /** Closes the open block as a blank line would. */
  flush(): void {
    if (!this.#atStreamStart) this.push([toBytes('\n\n')])
  }

  /** False while there are too few bytes to tell. */
  #skipByteOrderMark(): boolean {
    const { bytes } = this.#held
    if (BYTE_ORDER_MARK.every((byte, index) => (bytes[index] ?? byte) === byte)) {
      if (bytes.length < BYTE_ORDER_MARK.length) return false
      this.#held.discard(BYTE_ORDER_MARK.length)
    }
    this.#atStreamStart = false
    return true
  }

  /** Passes on what ends at `from` or later, and returns where the open block starts. */
  #cut(bytes: Bytes, from: number): number {
    if (from === bytes.length) return 0
    // The usual case needs no look at single lines: no block can be too large, and none has been begun on.
    const end = this.#commented ? 0 : lastBlockEnd(bytes, from, bytes.length)
    const isAll = end === bytes.length
    if (end === 0 || end > this.#maxSize || !this.#sink.onBlocks?.(isAll ? bytes : bytes.subarray(0, end))) {
      return this.#scan(bytes, from)
    }
    this.#fieldsStart = this.#lineStart = 0
    this.#afterCR = false
    return isAll ? end : end + this.#scan(bytes.subarray(end), 0)
  }

  /** As `#cut`, line by line. */
  #scan(bytes: Bytes, from: number): number {
    let blockStart = 0
    let fieldsStart = this.#fieldsStart
    let lastLineEnd = this.#lastLineEnd
    let lineStart = this.#lineStart
    if (this.#afterCR && bytes[from] === LF) {
      // The second half of a CRLF whose line has been dealt with.
      if (lineStart === 0) blockStart++
      if (fieldsStart === lineStart) fieldsStart++
      lineStart = ++from
    }

    let nextLF = bytes.indexOf(LF, from)
    let nextCR = bytes.indexOf(CR, from)
    while (nextLF !== -1 || nextCR !== -1) {
      const lineEnd = nextCR === -1 || (nextLF !== -1 && nextLF < nextCR) ? nextLF : nextCR
      const nextLine = lineEnd + (lineEnd === nextCR && nextLF === lineEnd + 1 ? 2 : 1)
      if (lineEnd === lineStart) {
        if (fieldsStart < lineStart) {
          this.#sink.onBlock(
            toText(bytes.subarray(blockStart, nextLine)),
            nextLine - lastLineEnd,
            nextLine - blockStart,
          )
        }
        blockStart = fieldsStart = nextLine
        this.#commented = false
      } else {
        this.#checkSize(lineEnd - fieldsStart)
        lastLineEnd = lineEnd
        if (bytes[lineStart] === COLON) {
          this.#commented = true
          this.#sink.onComment(toText(bytes.subarray(lineStart + 1, lineEnd)).replace(/^ /, ''))
          if (fieldsStart === lineStart) {
            fieldsStart = nextLine
            if (lineEnd - blockStart > MAX_LEADING_COMMENTS) blockStart = nextLine
          }
        }
      }
      lineStart = nextLine
      // Each search goes on from its last find, so that no byte is looked at twice.
      if (nextLF !== -1 && nextLF < nextLine) nextLF = bytes.indexOf(LF, nextLine)
      if (nextCR !== -1 && nextCR < nextLine) nextCR = bytes.indexOf(CR, nextLine)
    }
    if (lineStart < bytes.length) this.#checkSize(bytes.length - fieldsStart)

    this.#afterCR = bytes.at(-1) === CR
    this.#fieldsStart = fieldsStart - blockStart
    this.#lastLineEnd = lastLineEnd - blockStart
    this.#lineStart = lineStart - blockStart
    return blockStart
  }

  #checkSize(size: number): void {
    if (size > this.#maxSize) throw eventTooLarge(this.#maxSize)
  }
}
