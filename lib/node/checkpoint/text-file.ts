import { TextDecoder } from 'node:util'

/** The text of a file as an editor may have saved it: UTF-8, or with a byte-order mark, which is dropped. */
export function decodeTextFile(bytes: Buffer): string {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8'
  return new TextDecoder(encoding, { fatal: true }).decode(bytes)
}
