import type { Field } from '../../http/response-headers.js'
import { headersTooLarge, readFields } from './response-head.js'

const LF = 0x0a
const CR = 0x0d
const DIGIT_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
)
const MAX_SIZE_DIGITS = 12

/** RFC 9112, 7.1. Extensions mean nothing to us, so any that stay on their line will do. */
const SIZE_LINE = /^0*([\da-f]{1,12})[ \t]*(;[\t -~\x80-\xff]*)?\r\n$/i
const START_OF_SIZE_LINE = /^[\da-f]+[ \t]*(;[^\r]*)?\r?$/i

/**
 * Reads a chunked body. undici would cross from WebAssembly and make a Buffer for every chunk, which for small events
 * costs more than all that happens to them afterwards. It also refuses white space that the standard allows.
 */
export class ChunkReader {
  /** Set at the end of the body, or where its framing is wrong. Nothing more is to be read after that. */
  end: { trailers: Field[]; hasExtra: boolean } | 'corrupt' | undefined
  readonly #onData: (data: Buffer) => void
  readonly #joins: boolean
  readonly #maxLine: number
  /** How much of the current chunk is still to come, counting the CRLF after its data. */
  #left = 0
  /** The start of a line that the last read ended in. */
  #openLine = ''
  /** Set after the last chunk. */
  #trailerLines: string[] | undefined
  #trailerSize = 0

  /** If it `joins`, the data of a read comes as one piece. `maxLine` limits a size line, and all the trailers. */
  constructor(onData: (data: Buffer) => void, joins: boolean, maxLine: number) {
    this.#onData = onData
    this.#joins = joins
    this.#maxLine = maxLine
  }

  /** Works in place. Throws a `ShotgunError` at trailers that cannot be read. */
  read(read: Buffer): void {
    const { length } = read
    let at = 0
    // The data is gathered where the first of it lies.
    let dataStart = 0
    let dataEnd = 0

    while (at < length && !this.end && !this.#trailerLines) {
      if (this.#left === 0) at = this.#readSize(read, at)
      const count = Math.min(this.#left - 2, length - at)
      if (count > 0) {
        if (!this.#joins) this.#onData(read.subarray(at, at + count))
        else if (dataEnd === 0) dataEnd = (dataStart = at) + count
        else {
          read.copyWithin(dataEnd, at, at + count)
          dataEnd += count
        }
        at += count
        this.#left -= count
      }
      if (this.#left === 2 && read[at] === CR && read[at + 1] === LF) {
        this.#left = 0
        at += 2
      }
      for (; this.#left > 0 && at < length; this.#left--) {
        if (read[at++] !== (this.#left === 2 ? CR : LF)) this.end = 'corrupt'
      }
    }
    if (dataEnd > 0) this.#onData(read.subarray(dataStart, dataEnd))
    while (at < length && !this.end) at = this.#readTrailer(read, at)
  }

  /** Returns where it stopped, as do the two below. */
  #readSize(read: Buffer, from: number): number {
    let size = 0
    let at = from
    while (at < read.length && DIGIT_VALUES[read[at]!]! >= 0) size = size * 16 + DIGIT_VALUES[read[at++]!]!
    const isPlain = size > 0 && at - from <= MAX_SIZE_DIGITS && read[at] === CR && read[at + 1] === LF
    if (isPlain && this.#openLine === '') {
      this.#left = size + 2
      return at + 2
    }

    at = this.#readLine(read, from)
    const line = this.#openLine
    const isWhole = line.endsWith('\n')
    const match = (isWhole ? SIZE_LINE : START_OF_SIZE_LINE).exec(line)
    if (!match || line.length > this.#maxLine) this.end = 'corrupt'
    else if (isWhole) {
      this.#openLine = ''
      size = Number.parseInt(match[1]!, 16)
      if (size === 0) this.#trailerLines = []
      else this.#left = size + 2
    }
    return at
  }

  #readTrailer(read: Buffer, from: number): number {
    const at = this.#readLine(read, from)
    if ((this.#trailerSize += at - from) > this.#maxLine) throw headersTooLarge()
    if (!this.#openLine.endsWith('\n')) return at
    const line = this.#openLine.replace(/\r?\n$/, '')
    this.#openLine = ''
    if (line !== '') this.#trailerLines!.push(line)
    else this.end = { trailers: readFields(['', ...this.#trailerLines!]), hasExtra: at < read.length }
    return at
  }

  #readLine(read: Buffer, from: number): number {
    const end = read.indexOf(LF, from) + 1 || read.length
    this.#openLine += read.toString('latin1', from, end)
    return end
  }
}
