// The files that the command reads.
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { decodeTextFile } from '../node/checkpoint/text-file.js'

/** `-` is standard input. */
export function readBytes(path: string): Promise<Buffer> {
  return (path === '-' ? buffer(process.stdin) : readFile(path)).catch((cause: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${cause.code})`, { cause })
  })
}

/** As UTF-8 without a byte-order mark, however it was saved. Text in an unmarked encoding is left as it is. */
export async function readText(path: string): Promise<Buffer> {
  const bytes = await readBytes(path)
  const isMarked = /^(fffe|feff|efbbbf)/.test(bytes.toString('hex', 0, 3))
  try {
    const text = isMarked ? Buffer.from(decodeTextFile(bytes)) : bytes
    if (!text.includes(0)) return text
  } catch {
    // Told below.
  }
  throw new Error(`${path} is not text in UTF-8, or in UTF-16 with a byte-order mark`)
}

export async function readPem(path: string, kind: 'certificate' | 'key'): Promise<string> {
  // Files that were joined have a byte-order mark each, and pasted text may be indented.
  const lines = String(await readText(path))
    .split(/\r\n?|\n/)
    .map((line) => line.trim())
  // Node passes over what it cannot read, and the error would then blame the server.
  const marker = kind === 'key' ? /^-----BEGIN .*KEY/ : /^-----BEGIN .*CERTIFICATE/
  if (!lines.some((line) => marker.test(line))) throw new Error(`${path} holds no PEM ${kind}`)
  return `${lines.join('\n')}\n`
}
