import { isAscii } from 'node:buffer'
import { ShotgunError } from '../errors.js'
import { ByteBuffer, KiB } from '../util/bytes.js'

const LF = 0x0a
const CR = 0x0d
const SPACE = 0x20
const COLON = 0x3a
const BYTE_ORDER_MARK = Buffer.from('\uFEFF')

/** A heartbeat of bare comment lines never closes its block. No more than this much of it is kept. */
const MAX_LEADING_COMMENTS = 64 * KiB

export interface BlockSink {
  /** `text` ends with its closing blank line, which `raw` lacks. `size` is in bytes. */
  onBlock(text: string, raw: string, size: number): void
  onComment(text: string): void
}

/**
 * Cuts the bytes of one response into blocks, whatever their line endings and wherever they are split.
 *
 * A block stays bytes until it is whole. So a split character needs no care, the size limit is exact, an
 * endless event never reaches the heap, and an event that is kept holds its own text and not the whole read.
 */
export class Framer {
  readonly #sink: BlockSink
  readonly #maxSize: number
  readonly #held = new ByteBuffer()
  // Offsets into the held bytes, which begin with the open block.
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
    if (this.#held.length > searched) this.#scan(this.#held.bytes, searched)
  }

  /** The open block, unless it has nothing but comments. */
  get unfinished(): string | undefined {
    const { bytes } = this.#held
    return this.#fieldsStart < bytes.length && bytes[this.#fieldsStart] !== COLON ? bytes.toString() : undefined
  }

  /** Closes the open block as a blank line would. */
  flush(): void {
    this.push([Buffer.from('\n\n')])
  }

  /** False while there are too few bytes to tell. */
  #skipByteOrderMark(): boolean {
    const start = this.#held.bytes.subarray(0, BYTE_ORDER_MARK.length)
    if (start.equals(BYTE_ORDER_MARK)) this.#held.discard(start.length)
    else if (start.equals(BYTE_ORDER_MARK.subarray(0, start.length))) return false
    this.#atStreamStart = false
    return true
  }

  #scan(bytes: Buffer, searched: number): void {
    let blockStart = 0
    let fieldsStart = this.#fieldsStart
    let lastLineEnd = this.#lastLineEnd
    let lineStart = this.#lineStart
    if (this.#afterCR && bytes[searched] === LF) {
      // The second half of a CRLF whose line has been dealt with.
      if (blockStart === lineStart) blockStart++
      if (fieldsStart === lineStart) fieldsStart++
      searched = ++lineStart
    }

    // Each search goes on from its last find, so every byte is looked at once.
    let nextLF = bytes.indexOf(LF, searched)
    let nextCR = bytes.indexOf(CR, searched)
    let encoding: 'latin1' | 'utf8' | undefined
    while (nextLF !== -1 || nextCR !== -1) {
      const lineEnd = nextCR === -1 || (nextLF !== -1 && nextLF < nextCR) ? nextLF : nextCR
      const nextLine = lineEnd === nextCR && nextLF === lineEnd + 1 ? lineEnd + 2 : lineEnd + 1
      if (lineEnd === lineStart) {
        if (fieldsStart < lineStart) {
          encoding ??= isAscii(bytes) ? 'latin1' : 'utf8'
          const text = bytes.toString(encoding, blockStart, nextLine)
          this.#sink.onBlock(text, text.slice(0, lastLineEnd - nextLine), nextLine - blockStart)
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
      if (nextLF !== -1 && nextLF < nextLine) nextLF = bytes[nextLine] === LF ? nextLine : bytes.indexOf(LF, nextLine)
      if (nextCR !== -1 && nextCR < nextLine) nextCR = bytes.indexOf(CR, nextLine)
    }
    if (lineStart < bytes.length) this.#checkSize(bytes.length - fieldsStart)

    this.#afterCR = bytes[bytes.length - 1] === CR
    this.#fieldsStart = fieldsStart - blockStart
    this.#lastLineEnd = lastLineEnd - blockStart
    this.#lineStart = lineStart - blockStart
    this.#held.discard(blockStart)
  }

  #checkSize(size: number): void {
    if (size <= this.#maxSize) return
    throw new ShotgunError('too_large', `An event is larger than ${this.#maxSize} bytes; raise maxEventSize to take it`)
  }
}
