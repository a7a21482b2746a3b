import { isObservable, type Observable } from '#rxjs'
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
export type RequestBody = Bytes | Blob | FormData | StreamedBody

/** The body, and the content type that `fetch` would give it. */
export function readBody(body: unknown, declaredLength: string | undefined): [RequestBody, type?: string] {
  if (body instanceof StreamedBody) return [body]
  if (typeof body === 'string' || isBytes(body)) return [toBytes(body)]
  if (body instanceof URLSearchParams)
    return [toBytes(body.toString()), 'application/x-www-form-urlencoded;charset=UTF-8']
  if (isAsyncIterable(body) || isObservable(body) || body instanceof ReadableStream) {
    return [new StreamedBody(body, declaredLength ? Number(declaredLength) : undefined)]
  }
  if (body instanceof Blob) return [body, body.type]
  if (body instanceof FormData) return [body]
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
