import { isAscii } from 'node:buffer'

/** From about here ICU decodes UTF-8 faster than V8, despite its cost per call. At 1 KB it takes half the time. */
const ICU_FROM = 256

const icu = new TextDecoder('utf-8', { ignoreBOM: true })
/** Without this Node hands the work back to V8. Text that ends in a line break leaves nothing to carry over. */
const THROUGH_ICU = { stream: true }

/** Decodes whole lines into a string of their own. */
export function decodeLines(bytes: Buffer, start: number, end: number): string {
  if (end - start < ICU_FROM) return bytes.toString('utf8', start, end)
  const lines = bytes.subarray(start, end)
  return isAscii(lines) ? lines.toString('latin1') : icu.decode(lines, THROUGH_ICU)
}
