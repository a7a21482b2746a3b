// What `#runtime` is in the Node build.
import { AsyncResource, executionAsyncId } from 'node:async_hooks'
import { isAscii, transcode } from 'node:buffer'
import { channel } from 'node:diagnostics_channel'
import type { IncomingHttpHeaders } from 'node:http'
import { setImmediate } from 'node:timers'
import type { InContext, Runtime } from '../util/runtime.js'
import { withZone } from '../util/zone.js'
import { debug, describeNotice } from './debug.js'
import { multipart } from './transport/multipart.js'

export type Bytes = Buffer

/** Lower-case names. Repeated headers are joined with commas, except `set-cookie`, which is a list. */
export type ResponseHeaders = IncomingHttpHeaders

/** Below this many bytes there is nothing to cut, and each further call into Node costs more than it saves. */
const SHORT_TEXT = 1024

const notices = channel('shotgun-sse')

function asBytes(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/** From Node 24 on. Bun gives a version too, though it has no V8. */
const decodesQuickly = Number.parseFloat(process.versions.v8) >= 13.6 && !process.versions.bun

/** Before Node 24, `transcode` makes UTF-16 three to twelve times as fast as V8 does, and that becomes a string by a copy. */
function decodePieces(bytes: Buffer, cut: (text: Buffer, width: number) => number[]): string[] | undefined {
  const slices = (text: Buffer, width: number, encoding: BufferEncoding): string[] =>
    cut(text, width).map((end, index, ends) => text.toString(encoding, index > 0 ? ends[index - 1] : 0, end))
  if (bytes.length < SHORT_TEXT) return [bytes.toString()]
  if (decodesQuickly) return slices(bytes, 1, 'utf8')
  if (isAscii(bytes)) return slices(bytes, 1, 'latin1')
  try {
    return slices(transcode(bytes, 'utf8', 'utf16le'), 2, 'utf16le')
  } catch {
    // It refuses invalid UTF-8, of which the usual decoder makes U+FFFD.
    return undefined
  }
}

/** A socket's callbacks carry the context of whoever dialled it, who may be another caller. */
function captureContext(): InContext {
  const resource = new AsyncResource('shotgun-sse')
  // Where the runtime gives no ids, there is no telling that the context is already current.
  const id = resource.asyncId() || NaN
  return (run, argument) =>
    executionAsyncId() === id ? run(argument!) : resource.runInAsyncScope(run, null, argument!)
}

const afterTick: (() => void)[] = []
let hasFallback = false

/** Jest's fake timers hold back `process.nextTick`. An immediate, one for a turn, then calls back in its place. */
function afterMicrotasks(callback: () => void): void {
  const callBack = (): void => afterTick.splice(0).forEach((each) => each())
  void Promise.resolve().then(() => {
    if (afterTick.push(callback) === 1) process.nextTick(callBack)
    if (hasFallback) return
    hasFallback = true
    setImmediate(() => {
      hasFallback = false
      callBack()
    })
  })
}

/** Calls back once the event loop has read its sockets, whichever phase it is in now. */
export function afterPoll(callback: () => void): void {
  setImmediate(() => setImmediate(callback))
}

/** From Node 22 on, an `import` of it also loads Node's own fetch, which is slow and needs globals that may be missing. */
export function nodeHttp(): typeof import('node:http') {
  return process.getBuiltinModule('node:http')
}

export const runtime: Runtime<Bytes> = {
  asBytes,
  allocate: (size) => Buffer.allocUnsafe(size),
  encodeText: (text) => Buffer.from(text),
  decodeText: (bytes) => asBytes(bytes).toString(),
  decodePieces,
  encodeForm: multipart,
  captureContext: () => withZone(captureContext()),
  afterMicrotasks,
  nextTurn: (callback) => void setImmediate(callback),
  warn: (message) => process.emitWarning(message, 'ShotgunWarning'),
  publish(notice) {
    if (debug.enabled) debug('%s', describeNotice(notice))
    if (notices.hasSubscribers) notices.publish(notice)
  },
  statusText: (statusCode) => nodeHttp().STATUS_CODES[statusCode],
}
