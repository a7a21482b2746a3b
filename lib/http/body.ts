import { isObservable, type Observable } from 'rxjs'
import type { Bytes } from '#platform-types'
import { invalid, ShotgunError } from '../errors.js'
import { isBytes, toBytes } from '../util/bytes.js'
import { isAsyncIterable, StreamedBody } from './streamed-body.js'

export type Chunk = string | Uint8Array

/** The last three, among which is Node's `Readable`, are streamed, and so can be sent only once. */
export type Body =
  | Chunk
  | ArrayBuffer
  | Blob
  | FormData
  | URLSearchParams
  | ReadableStream<Chunk>
  | AsyncIterable<Chunk>
  | Observable<Chunk>

/** A body that has been checked. Only a streamed one cannot be sent again. */
export type RequestBody = Bytes | Blob | StreamedBody

/** The body, and the content type that `fetch` would give a form or a blob. */
export function readBody(body: unknown, declaredLength: number | undefined): [RequestBody, type?: string] {
  if (body instanceof StreamedBody) return [body]
  if (typeof body === 'string' || isBytes(body)) return [toBytes(body)]
  if (body instanceof URLSearchParams)
    return [toBytes(body.toString()), 'application/x-www-form-urlencoded;charset=UTF-8']
  if (isAsyncIterable(body) || isObservable(body) || body instanceof ReadableStream) {
    return [new StreamedBody(body, declaredLength)]
  }
  if (body instanceof Blob) return [body, body.type]
  if (body instanceof FormData) return multipart(body)
  throw invalid('body must be a string, bytes, a Blob, a form, a stream or an observable; for an object use json')
}

export function jsonBody(json: unknown): Bytes {
  try {
    // It gives no text for a function or a symbol.
    return toBytes(JSON.stringify(json).toString())
  } catch (cause) {
    throw new ShotgunError('invalid_argument', 'json cannot be serialised', { cause })
  }
}

/** As the HTML standard encodes a form. A `Response` could do it, but tells no length and reads every file at once. */
function multipart(form: FormData): [Blob, string] {
  const boundary = `shotgun-${crypto.getRandomValues(new Uint32Array(4)).join('')}`
  const withCRLF = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n')
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`
  const parts: (string | Blob)[] = []
  form.forEach((value, name) => {
    parts.push(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCRLF(name))}`)
    if (typeof value === 'string') return parts.push(`\r\n\r\n${withCRLF(value)}\r\n`)
    const type = value.type || 'application/octet-stream'
    parts.push(`; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n')
  })
  return [new Blob([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`]
}
