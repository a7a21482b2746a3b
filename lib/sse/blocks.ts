// Finds where blocks end without going through their lines, and decodes them many at a time.
import { runtime, type Bytes } from '#runtime'
import { KiB, toText } from '../util/bytes.js'

const LF = 0x0a
const CR = 0x0d

/**
 * In code units. An event's data is a slice of the string that it was parsed from, so it pins all of that window. Each
 * window costs time too. So within these limits, a window is as large as so many of the first block.
 */
const [SMALLEST_WINDOW, LARGEST_WINDOW] = [2 * KiB, 16 * KiB]
const BLOCKS_PER_WINDOW = 16
/** A `TextDecoder` costs more for each call, so it gets larger ones. */
const DECODER_WINDOW = 8 * KiB

/** In bytes. Decoding a large read in pieces keeps its temporary memory small, which is a sixth faster. */
const PIECE = 32 * KiB

// The searches are in bytes, which is fastest, and `width` is that of a code unit: 1 for UTF-8, 2 for UTF-16LE.

function isAt(bytes: Bytes, index: number, code: number, width: number): boolean {
  return index >= 0 && bytes[index] === code && (width === 1 || (index % 2 === 0 && bytes[index + 1] === 0))
}

/** Whether a line feed at `index` ends a blank line. Lone CRs are left to the framer. */
function closesBlock(bytes: Bytes, index: number, width: number): boolean {
  const lineStart = isAt(bytes, index - width, CR, width) ? index - width : index
  return isAt(bytes, index, LF, width) && isAt(bytes, lineStart - width, LF, width)
}

/** The end of the last block that ends between `from` and `to`, or 0. */
export function lastBlockEnd(bytes: Bytes, from: number, to: number, width = 1): number {
  if (closesBlock(bytes, to - width, width)) return to
  const part = bytes.subarray(from, to)
  for (let index = part.length; index > 0 && (index = part.lastIndexOf(LF, index - 1)) !== -1;) {
    if (closesBlock(bytes, from + index, width)) return from + index + width
  }
  return 0
}

function firstBlockEnd(bytes: Bytes, from: number, width: number): number {
  let index = bytes.indexOf(LF, from)
  while (index !== -1 && !closesBlock(bytes, index, width)) index = bytes.indexOf(LF, index + 1)
  return index === -1 ? bytes.length : index + width
}

function windowSize(bytes: Bytes, width: number): number {
  const size = (BLOCKS_PER_WINDOW * firstBlockEnd(bytes, 0, width)) / width
  return Math.min(Math.max(size, SMALLEST_WINDOW), LARGEST_WINDOW)
}

/** Where to cut whole blocks into windows. A block that is larger than a window gets one to itself. */
function windowEnds(bytes: Bytes, width: number, size = windowSize(bytes, width)): number[] {
  const ends: number[] = []
  for (let start = 0; start < bytes.length; ends.push(start)) {
    const to = Math.min(start + size * width, bytes.length)
    start = lastBlockEnd(bytes, start, to, width) || firstBlockEnd(bytes, to, width)
  }
  return ends
}

/** `bytes` must end where `lastBlockEnd` says that a block does. Each string holds whole blocks. */
export function decodeWindows(bytes: Bytes): string[] {
  return cut(bytes, PIECE).flatMap((piece) => {
    // A piece that is larger is one block, and need not be searched again.
    const isOneBlock = piece.length > PIECE
    const texts = runtime.decodePieces?.(piece, isOneBlock ? (text) => [text.length] : windowEnds)
    return texts ?? (isOneBlock ? [piece] : cut(piece, DECODER_WINDOW)).map(toText)
  })
}

function cut(bytes: Bytes, size: number): Bytes[] {
  if (bytes.length <= size) return [bytes]
  return windowEnds(bytes, 1, size).map((end, index, ends) => bytes.subarray(ends[index - 1] ?? 0, end))
}
