import { isAscii } from 'node:buffer'
import { ShotgunError } from '../errors.js'
import { ByteBuffer, KiB } from '../util/bytes.js'
import { decodeLines } from './text.js'

const LF = 0x0a
const CR = 0x0d
const SPACE = 0x20
const COLON = 0x3a
const BYTE_ORDER_MARK = Buffer.from('\uFEFF')

/** A heartbeat of bare comment lines never closes its block. No more than this much of it is kept. */
const MAX_LEADING_COMMENTS = 64 * KiB

/**
 * Bytes are searched as strings of this size, which is four times as fast. A small ASCII event is then a slice of
 * its window and costs no decoding, and keeping it pins no more than the window.
 */
const WINDOW = 2 * KiB

export interface BlockSink {
  /** The last `closing` characters of `text` end its last line and make the blank one. `size` is in bytes. */
  onBlock(text: string, closing: number, size: number): void
  onComment(text: string): void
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
  readonly #held = new ByteBuffer()
  // Offsets into the held bytes, all of the open block.
  #blockStart = 0
  /** Its first line that is not a comment. */
  #fieldsStart = 0
  /** The end of its last whole line, before the line ending. */
  #lastLineEnd = 0
  #lineStart = 0
  #atStreamStart = true
  #afterCR = false

  constructor(sink: BlockSink, maxSize: number) {
    this.#sink = sink
    this.#maxSize = maxSize
  }

  /** Takes the chunks over. Throws `too_large` once the blocks before the offender are delivered. */
  push(chunks: readonly Buffer[]): void {
    let searched = this.#held.length
    this.#held.append(chunks)
    if (this.#atStreamStart) {
      if (!this.#skipByteOrderMark()) return
      searched = 0
    }
    const { bytes } = this.#held
    // Most reads of a huge event have no line break, and are not worth a closer look.
    if (bytes.includes(LF, searched) || bytes.includes(CR, searched)) {
      const ascii = isAscii(searched === 0 ? bytes : bytes.subarray(searched))
      for (let offset = searched; offset < bytes.length; offset += WINDOW) {
        this.#scan(bytes, offset, bytes.toString('latin1', offset, offset + WINDOW), ascii)
      }
    } else if (bytes.length > searched) {
      this.#afterCR = false
    }
    if (this.#lineStart < bytes.length) this.#checkSize(bytes.length - this.#fieldsStart)
    this.#discardClosedBlocks()
  }

  /** The open block, unless it has nothing but comments. */
  get unfinished(): string | undefined {
    const { bytes } = this.#held
    return this.#fieldsStart < bytes.length && bytes[this.#fieldsStart] !== COLON ? bytes.toString() : undefined
  }

  /** Closes the open block as a blank line would. */
  flush(): void {
    if (!this.#atStreamStart) this.push([Buffer.from('\n\n')])
  }

  /** False while there are too few bytes to tell. */
  #skipByteOrderMark(): boolean {
    const start = this.#held.bytes.subarray(0, BYTE_ORDER_MARK.length)
    if (start.equals(BYTE_ORDER_MARK)) this.#held.discard(start.length)
    else if (start.equals(BYTE_ORDER_MARK.subarray(0, start.length))) return false
    this.#atStreamStart = false
    return true
  }

  /** Goes through the lines that end in `window`, which is the held bytes from `offset`, one character each. */
  #scan(bytes: Buffer, offset: number, window: string, windowIsText: boolean): void {
    let blockStart = this.#blockStart
    let fieldsStart = this.#fieldsStart
    let lastLineEnd = this.#lastLineEnd
    let lineStart = this.#lineStart
    let from = 0
    if (this.#afterCR && bytes[offset] === LF) {
      // The second half of a CRLF whose line has been dealt with.
      if (blockStart === lineStart) blockStart++
      if (fieldsStart === lineStart) fieldsStart++
      lineStart++
      from++
    }

    let nextLF = window.indexOf('\n', from)
    let nextCR = window.indexOf('\r', from)
    while (nextLF !== -1 || nextCR !== -1) {
      const found = nextCR === -1 || (nextLF !== -1 && nextLF < nextCR) ? nextLF : nextCR
      from = found === nextCR && nextLF === found + 1 ? found + 2 : found + 1
      const lineEnd = offset + found
      const nextLine = offset + from
      if (lineEnd === lineStart) {
        if (fieldsStart < lineStart) {
          const sliceable = windowIsText && blockStart >= offset
          const text = sliceable ? window.slice(blockStart - offset, from) : decodeLines(bytes, blockStart, nextLine)
          this.#sink.onBlock(text, nextLine - lastLineEnd, nextLine - blockStart)
        }
        blockStart = fieldsStart = nextLine
      } else {
        this.#checkSize(lineEnd - fieldsStart)
        lastLineEnd = lineEnd
        if (bytes[lineStart] === COLON) {
          this.#sink.onComment(bytes.toString('utf8', lineStart + (bytes[lineStart + 1] === SPACE ? 2 : 1), lineEnd))
          if (fieldsStart === lineStart) {
            fieldsStart = nextLine
            if (lineEnd - blockStart > MAX_LEADING_COMMENTS) blockStart = nextLine
          }
        }
      }
      lineStart = nextLine
      // Each search goes on from its last find. A blank line, the commonest, needs none.
      if (nextLF !== -1 && nextLF < from) {
        nextLF = from < window.length && bytes[nextLine] === LF ? from : window.indexOf('\n', from)
      }
      if (nextCR !== -1 && nextCR < from) nextCR = window.indexOf('\r', from)
    }

    this.#afterCR = window.endsWith('\r')
    this.#blockStart = blockStart
    this.#fieldsStart = fieldsStart
    this.#lastLineEnd = lastLineEnd
    this.#lineStart = lineStart
  }

  #discardClosedBlocks(): void {
    const count = this.#blockStart
    this.#held.discard(count)
    this.#blockStart = 0
    this.#fieldsStart -= count
    this.#lastLineEnd -= count
    this.#lineStart -= count
  }

  #checkSize(size: number): void {
    if (size <= this.#maxSize) return
    throw new ShotgunError('too_large', `An event is larger than ${this.#maxSize} bytes; raise maxEventSize to take it`)
  }
}
