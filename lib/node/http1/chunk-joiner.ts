import { KiB } from '../../util/bytes.js'

const LF = 0x0a
const CR = 0x0d
const DIGIT_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
)

/** A live feed brings a chunk or two in each read, and has nothing to gain. */
const WORTH_JOINING = 4 * KiB

/**
 * Rewrites the whole chunks in one read of a chunked body as a single chunk.
 *
 * undici crosses from WebAssembly and makes a Buffer for every chunk, which for a backlog of small events costs
 * more than all that happens to them afterwards. It remains the judge of the framing: at the last chunk, an
 * extension or anything malformed, this steps aside for good.
 */
export class ChunkJoiner {
  /** Set once the headers have shown that the body is chunked. Until then reads are only followed. */
  enabled = false
  /** How much of the current chunk is still to come. */
  #skip = 0
  /** The value so far of a size line that the last read ended in. */
  #partialSize: number | undefined

  /** Must see every read of the body, which in this one begins at `from`. Works in place. */
  join(read: Buffer, from: number): Buffer {
    const joining = this.enabled && read.length >= WORTH_JOINING
    let at = from + this.#skip
    // The joined chunks were from `runStart` to `runEnd`, and their data is now from `runStart` to `dataEnd`.
    let runStart = at
    let dataEnd = at
    let runEnd = at

    while (at < read.length) {
      const lineIsWhole = this.#partialSize === undefined
      let size = this.#partialSize ?? 0
      while (at < read.length && DIGIT_VALUES[read[at]!]! >= 0) size = size * 16 + DIGIT_VALUES[read[at++]!]!
      const hasCR = read[at] === CR
      if (hasCR) at++
      this.#partialSize = at === read.length ? size : undefined
      if (at === read.length) break

      const start = at + 1
      const end = start + size
      const isCut = end + 2 > read.length
      const isSound = size > 0 && read[at] === LF && (hasCR || !lineIsWhole)
      at = isSound && (isCut || (read[end] === CR && read[end + 1] === LF)) ? end + 2 : Infinity
      if (!lineIsWhole) runStart = dataEnd = runEnd = at
      else if (joining && at <= read.length) {
        read.copyWithin(dataEnd, start, end)
        dataEnd += size
        runEnd = end
      }
    }
    this.#skip = at - read.length
    return dataEnd > runStart ? reframe(read, runStart, dataEnd, runEnd) : read
  }
}

/** The new size line always fits in the room that the old ones left. */
function reframe(read: Buffer, runStart: number, dataEnd: number, runEnd: number): Buffer {
  const sizeLine = `${(dataEnd - runStart).toString(16)}\r\n`
  read.copyWithin(runStart + sizeLine.length, runStart, dataEnd)
  read.write(sizeLine, runStart, 'latin1')
  read.copyWithin(dataEnd + sizeLine.length, runEnd)
  return read.subarray(0, read.length - (runEnd - dataEnd - sizeLine.length))
}
