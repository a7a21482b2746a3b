// Finds where blocks end without going through their lines, and decodes them many at a time.
import type { Bytes } from '#platform-types'
import { KiB, toText } from '../util/bytes.js'
import { runtime } from '../util/runtime.js'

type CodeUnits = Uint8Array | Uint16Array

const LF = 0x0a
const CR = 0x0d

/** An event's data is a slice of the string that it was parsed from, so keeping a small one pins this much. */
const WINDOW = 2 * KiB

/** Whether the line feed at `index` ends a blank line. Lone CRs are left to the framer. */
function closesBlock(units: CodeUnits, index: number): boolean {
  return index > 1 && (units[index - 1] === LF || (units[index - 1] === CR && units[index - 2] === LF))
}

/** The end of the last block that ends between `from` and `to`, or 0. */
export function lastBlockEnd(units: CodeUnits, from: number, to: number): number {
  if (units[to - 1] === LF && closesBlock(units, to - 1)) return to
  const part = units.subarray(from, to)
  for (let index = part.length; index > 0 && (index = part.lastIndexOf(LF, index - 1)) !== -1;) {
    if (closesBlock(units, from + index)) return from + index + 1
  }
  return 0
}

function firstBlockEnd(units: CodeUnits, from: number): number {
  let index = units.indexOf(LF, from)
  while (!closesBlock(units, index)) index = units.indexOf(LF, index + 1)
  return index + 1
}

/** Where to cut whole blocks into windows. A block that is larger than a window gets one to itself. */
function windowEnds(units: CodeUnits): number[] {
  const ends: number[] = []
  for (let start = 0; start < units.length; ends.push(start)) {
    const to = Math.min(start + WINDOW, units.length)
    start = lastBlockEnd(units, start, to) || firstBlockEnd(units, to)
  }
  return ends
}

/** In streaming mode Node decodes with ICU, which is twice as fast as V8 on text that is not ASCII, and slower on ASCII. */
const streamingDecoder = new TextDecoder('utf-8', { ignoreBOM: true })
const STREAMING = { stream: true }
let lastWasAscii = true

/** `bytes` must end where `lastBlockEnd` says that a block does. Each string holds whole blocks. */
export function decodeWindows(bytes: Bytes): string[] {
  let start = 0
  return (
    runtime.decodePieces?.(bytes, windowEnds) ??
    windowEnds(bytes).map((end) => {
      const window = bytes.subarray(start, end)
      const text = lastWasAscii ? toText(window) : streamingDecoder.decode(window, STREAMING)
      lastWasAscii = text.length === window.length
      start = end
      return text
    })
  )
}
