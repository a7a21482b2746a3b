import { runtime, type Bytes } from '#runtime'
import { isObservable, type Observable } from '#rxjs'
import { invalid, ShotgunError } from '../errors.js'
import { isBytes, toBytes } from '../util/bytes.js'
import { isInstance } from '../util/checks.js'
import { isAsyncIterable, isReadableStream, StreamedBody } from './streamed-body.js'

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
  if (isInstance(body, 'URLSearchParams')) {
    return [toBytes(body.toString()), 'application/x-www-form-urlencoded;charset=UTF-8']
  }
  if (isAsyncIterable(body) || isObservable(body) || isReadableStream(body)) {
    return [new StreamedBody(body, declaredLength ? Number(declaredLength) : undefined)]
  }
  if (isInstance(body, 'Blob')) return [body, body.type]
  if (isInstance(body, 'FormData')) return runtime.encodeForm?.(body) ?? [body]
  throw invalid('body must be a string, bytes, a Blob, a form, a stream or an observable; for an object use json')
}

/** In bytes, unless that is not known before it is sent. */
export function lengthOf(body: RequestBody | undefined): number | undefined {
  if (body === undefined) return 0
  if (ArrayBuffer.isView(body)) return body.length
  return 'size' in body ? body.size : undefined
}

/** Bytes are ruled out first, because any use of `FormData` makes Node load the whole of its `fetch`. */
export function isForm(body: unknown): boolean {
  return !isBytes(body) && isInstance(body, 'FormData')
}

export function jsonBody(json: unknown): Bytes {
  try {
    // It gives no text for a function or a symbol.
    return toBytes(JSON.stringify(json).toString())
  } catch (cause) {
    throw new ShotgunError('invalid_argument', 'json cannot be serialised', { cause })
  }
}
