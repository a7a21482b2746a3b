import { PassThrough, Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { isObservable, type Observable } from 'rxjs'
import { invalid, messageOf, ShotgunError, toError } from '../errors.js'
import type { Upload } from '../node/link.js'
import { noop } from '../util/async.js'
import { isBytes, MiB, NO_BYTES, toBuffer } from '../util/bytes.js'

export type Chunk = string | Uint8Array

/** The last three are streamed, and so can be sent only once. */
export type Body = Chunk | ArrayBuffer | Readable | AsyncIterable<Chunk> | Observable<Chunk>

/** The most that is held for a sender that does not wait for the socket. */
export const MAX_UNSENT = 256 * MiB

/** A source and a socket that are both always ready would otherwise keep timers and responses waiting. */
const CHUNKS_PER_TURN = 256

export function lengthMismatch(): ShotgunError {
  return invalid('The header Content-Length does not match the body')
}

export function readBody(body: unknown, declaredLength: number | undefined): Buffer | StreamedBody {
  if (body instanceof StreamedBody) return body
  if (typeof body === 'string' || isBytes(body)) return toBuffer(body)
  if (isAsyncIterable(body) || isObservable(body)) return new StreamedBody(body, declaredLength)
  throw invalid('body must be a string, bytes, a Readable, an async iterable or an observable; for an object use json')
}

export function jsonBody(json: unknown): Buffer {
  try {
    return Buffer.from(JSON.stringify(json))
  } catch (cause) {
    throw new ShotgunError('invalid_argument', 'json cannot be serialised', { cause })
  }
}

export function readChunk(chunk: unknown): Buffer {
  if (typeof chunk === 'string' || isBytes(chunk)) return toBuffer(chunk)
  throw invalid('Each chunk of a streamed body must be a string or bytes')
}

/** Whether part of the body has been taken from a source that cannot give it again. */
export function isSpent(body: Buffer | StreamedBody | undefined): boolean {
  return body instanceof StreamedBody && body.spent
}

export function discardBody(body: Buffer | StreamedBody | undefined): void {
  if (body instanceof StreamedBody) body.discard()
}

/** A source that is written to, by a sender that may or may not wait. */
export class BodyWriter extends PassThrough {
  constructor() {
    super()
    // The reader hears of an error by reading.
    this.on('error', noop)
  }

  /** Calls back when there is room for more, or never will be. */
  send(chunk: unknown, callback?: () => void): void {
    try {
      if (this.writableLength > MAX_UNSENT) {
        throw new ShotgunError('too_large', `More than ${MAX_UNSENT} bytes of body are waiting for the socket`)
      }
      this.write(readChunk(chunk), callback)
    } catch (error) {
      this.destroy(toError(error))
      callback?.()
    }
  }
}

/** Kept by source, so that a second request with the same one is refused and does not send an empty body. */
const spentSources = new WeakSet<object>()

export class StreamedBody implements Upload {
  spent = false
  #source: AsyncIterable<unknown> | Observable<unknown>
  readonly #declaredLength: number | undefined
  #iterator: AsyncIterator<unknown> | undefined

  constructor(source: AsyncIterable<unknown> | Observable<unknown>, declaredLength: number | undefined) {
    if (spentSources.has(source)) throw invalid('body is a stream that has been used; make a new one for each request')
    this.#source = source
    this.#declaredLength = declaredLength
    // It may fail while the request waits for a connection. Reading it then throws that error.
    if (source instanceof Readable) source.on('error', noop)
  }

  async pump(transfer: { readonly over: boolean }, write: (chunk: Buffer) => Promise<void> | undefined): Promise<void> {
    if (transfer.over) return
    this.spent = true
    let length = 0
    for (let count = 1; !transfer.over; count++) {
      const next = await this.#next()
      if (transfer.over) break
      const chunk = next.done ? NO_BYTES : readChunk(next.value)
      const allowed = this.#declaredLength ?? length + chunk.length
      length += chunk.length
      if (next.done ? length !== allowed : length > allowed) throw lengthMismatch()
      if (next.done) return
      if (chunk.length > 0) await write(chunk)
      if (count % CHUNKS_PER_TURN === 0) await nextTurn()
    }
    this.discard()
  }

  /** Lets go of the source, which may be holding a file or a subscription. */
  discard(): void {
    const iterator = this.#iterator
    this.spent = true
    this.#iterator = undefined
    if (this.#source instanceof Readable) this.#source.destroy()
    else (async () => iterator?.return?.())().catch(noop)
  }

  async #next(): Promise<IteratorResult<unknown>> {
    try {
      return await (this.#iterator ??= this.#open()).next()
    } catch (cause) {
      if (cause instanceof ShotgunError && this.#source instanceof BodyWriter) throw cause
      throw new ShotgunError('aborted', `The request body failed: ${messageOf(cause)}`, { cause })
    }
  }

  #open(): AsyncIterator<unknown> {
    const source = isAsyncIterable(this.#source) ? this.#source : writerFor(this.#source)
    const iterator = source[Symbol.asyncIterator]()
    const readsOnce = source instanceof Readable || source instanceof ReadableStream || Object.is(iterator, source)
    if (readsOnce) spentSources.add(source)
    this.#source = source
    return iterator
  }
}

function writerFor(source: Observable<unknown>): BodyWriter {
  const writer = new BodyWriter()
  const subscription = source.subscribe({
    next: (chunk) => writer.send(chunk),
    error: (error) => writer.destroy(toError(error)),
    complete: () => writer.end(),
  })
  return writer.on('close', () => subscription.unsubscribe())
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value
}
