const LF = 0x0a
const CR = 0x0d
const DIGIT_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
)
const MAX_SIZE_DIGITS = 12

/** Where a chunk's size is due, this makes undici fail as it does on any corrupt framing. */
const CORRUPT = Buffer.from('?')

/**
 * Takes the data out of the ordinary chunks of an event stream, before undici sees them.
 *
 * undici crosses from WebAssembly and makes a Buffer for every chunk, which for small events costs more than all that
 * happens to them afterwards. It still ends every response: at the last chunk, an extension or anything
 * malformed, this steps aside for good, and leaves it the rest from the start of that chunk.
 */
export class ChunkReader {
  /** Set once it has stepped aside: what undici is to get of the latest read. */
  rest: Buffer | undefined
  /** How much of the current chunk is still to come, counting the CRLF after its data. */
  #left = 0
  /** The start of a size line that the last read ended in. */
  #partialLine: Buffer | undefined

  /** Returns the data in a read, as one piece. Works in place. */
  read(input: Buffer): Buffer {
    const read = this.#partialLine ? Buffer.concat([this.#partialLine, input]) : input
    const { length } = read
    let left = this.#left
    let at = 0
    // The data is gathered where the first of it lies.
    let dataStart = 0
    let dataEnd = 0
    this.#partialLine = undefined

    while (at < length) {
      if (left === 0) {
        const lineStart = at
        let size = 0
        while (at < length && DIGIT_VALUES[read[at]!]! >= 0) size = size * 16 + DIGIT_VALUES[read[at++]!]!
        const plausible = at - lineStart <= MAX_SIZE_DIGITS
        if (plausible && (at === length || (at === length - 1 && read[at] === CR))) {
          this.#partialLine = Buffer.from(read.subarray(lineStart))
          break
        }
        if (!plausible || size === 0 || read[at] !== CR || read[at + 1] !== LF) {
          this.rest = read.subarray(lineStart)
          break
        }
        at += 2
        left = size + 2
      }

      const count = Math.min(left - 2, length - at)
      if (count > 0) {
        if (dataEnd === 0) dataStart = dataEnd = at
        else read.copyWithin(dataEnd, at, at + count)
        dataEnd += count
        at += count
        left -= count
      }
      for (; left > 0 && at < length; left--) {
        if (read[at++] === (left === 2 ? CR : LF)) continue
        this.rest = CORRUPT
        at = length
      }
    }
    this.#left = left
    return read.subarray(dataStart, dataEnd)
  }
}
