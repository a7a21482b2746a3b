// What `#runtime` is in the web build.
import type { Runtime } from '../util/runtime.js'
import { withZone } from '../util/zone.js'
import { nextTask, nextTimer } from './next-task.js'

export type Bytes = Uint8Array

/** Lower-case names. Repeated headers are joined with commas, except `set-cookie`, which is a list. */
export type ResponseHeaders = Record<string, string | undefined> & { 'set-cookie'?: string[] }

interface Utf8 {
  encode(text: string): Uint8Array
  decode(bytes: Uint8Array): string
}

const LF = 0x0a

let utf8: Utf8 | undefined

/** Looked for on first use, so that importing never throws. Jest's jsdom has Node's `Buffer` and no `TextDecoder`. */
function findUtf8(): Utf8 {
  if (typeof TextEncoder === 'function' && typeof TextDecoder === 'function') {
    const encoder = new TextEncoder()
    return { encode: (text) => encoder.encode(text), decode: textDecoding() }
  }
  const { Buffer } = globalThis as { Buffer?: { from(value: string | Uint8Array): Uint8Array } }
  if (!Buffer) throw new Error('shotgun-sse needs the globals TextEncoder and TextDecoder; add a polyfill')
  return { encode: (text) => new Uint8Array(Buffer.from(text)), decode: (bytes) => Buffer.from(bytes).toString() }
}

/**
 * On Node a decoder in streaming mode is twice as fast on text that is not ASCII, and slower on ASCII. So it is used while
 * the text is of that kind, for bytes that end a line, after which it has nothing left to keep.
 */
function textDecoding(): Utf8['decode'] {
  const [whole, streaming] = [
    new TextDecoder('utf-8', { ignoreBOM: true }),
    new TextDecoder('utf-8', { ignoreBOM: true }),
  ]
  let wasAscii = true
  return (bytes) => {
    const text = wasAscii || bytes.at(-1) !== LF ? whole.decode(bytes) : streaming.decode(bytes, { stream: true })
    wasAscii = text.length === bytes.length
    return text
  }
}

export const runtime: Runtime<Bytes> = {
  asBytes: (bytes) => bytes,
  allocate: (size) => new Uint8Array(size),
  encodeText: (text) => (utf8 ??= findUtf8()).encode(text),
  decodeText: (bytes) => (utf8 ??= findUtf8()).decode(bytes),
  captureContext: () => withZone((run, argument) => run(argument!)),
  afterMicrotasks: nextTask,
  nextTurn: nextTimer,
  warn: (message) => console.warn(`ShotgunWarning: ${message}`),
}
