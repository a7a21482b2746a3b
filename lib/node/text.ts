import { isAscii, transcode } from 'node:buffer'
import type { Runtime } from '../util/runtime.js'

/** Below this there is nothing to cut, and each further call into Node costs more than it saves. */
const SHORT = 1024

/** Latin-1 and UTF-16 become strings by a plain copy, and `transcode` makes UTF-16 several times as fast as V8. */
export const decodePieces: Runtime['decodePieces'] = (bytes, cut) => {
  if (bytes.length < SHORT) return [bytes.toString()]
  if (isAscii(bytes)) return slices(bytes, cut(bytes, 1), 'latin1')
  try {
    const utf16 = transcode(bytes, 'utf8', 'utf16le')
    return slices(utf16, cut(utf16, 2), 'utf16le')
  } catch {
    // It refuses invalid UTF-8, of which the usual decoder makes U+FFFD.
    return undefined
  }
}

function slices(bytes: Buffer, ends: number[], encoding: BufferEncoding): string[] {
  return ends.map((end, index) => bytes.toString(encoding, index && ends[index - 1], end))
}
