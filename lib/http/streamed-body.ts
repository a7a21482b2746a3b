import { runtime, type Bytes } from '#runtime'
import type { Observable } from '#rxjs'
import { invalid, messageOf, ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { PushedChunks, readChunk } from './pushed-chunks.js'

type Source = AsyncIterable<unknown> | Observable<unknown> | ReadableStream<unknown>

/** What Node's streams have, and other sources lack. */
interface NodeStream {
  on?(event: 'error', listener: () => void): void
  destroy?(): void
}

/** A source and a socket that are both always ready would otherwise keep timers and responses waiting. */
const CHUNKS_PER_TURN = 256

/** Kept by source, so that a second request with the same one is refused and does not send an empty body. */
const spentSources = new WeakSet<object>()

export function lengthMismatch(): ShotgunError {
  return invalid('The header Content-Length does not match the body')
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value)
}

export function isReadableStream(value: unknown): value is ReadableStream<unknown> {
  return typeof (value as Partial<ReadableStream> | null | undefined)?.getReader === 'function'
}

/** Whether part of the body has been taken from a source that cannot give it again. */
export function isSpent(body: unknown): boolean {
  return body instanceof StreamedBody && body.spent
}

/** Lets go of a body that no transport has begun to send. */
export function discardUnsent(body: unknown): void {
  if (body instanceof StreamedBody && !body.spent) body.discard()
}

/** A request body that is produced while it is sent. A transport that starts to read it also discards it. */
export class StreamedBody {
  spent = false
  readonly #source: Source
  readonly #declaredLength: number | undefined
  readonly #inContext = runtime.captureContext()
  #iterator: AsyncIterator<unknown> | undefined
  #length = 0
  #chunks = 0

  constructor(source: Source, declaredLength?: number) {
    if (spentSources.has(source)) throw invalid('body is a stream that has been used; give a new one')
    this.#source = source
    this.#declaredLength = declaredLength
    // It may fail while the request waits for a connection. Reading it then throws that error.
    ;(source as NodeStream).on?.('error', noop)
  }

  /** The next chunk, which may be empty, or `undefined` at the end. Rejects with a `ShotgunError` only. */
  async read(): Promise<Bytes | undefined> {
    this.spent = true
    if (++this.#chunks % CHUNKS_PER_TURN === 0) await new Promise<void>((resolve) => runtime.nextTurn(resolve))
    const next = await this.#next()
    const chunk = next.done ? undefined : readChunk(next.value)
    this.#length += chunk?.length ?? 0
    const allowed = this.#declaredLength ?? this.#length
    if (chunk ? this.#length > allowed : this.#length !== allowed) throw lengthMismatch()
    return chunk
  }

  /** Lets go of the source, which may be holding a file or a subscription. */
  discard(): void {
    const source = this.#source as NodeStream
    this.spent = true
    this.#inContext(async () => (source.destroy ? source.destroy() : this.#iterator?.return?.())).catch(noop)
  }

  async #next(): Promise<IteratorResult<unknown>> {
    try {
      return await this.#inContext(() => (this.#iterator ??= this.#open()).next())
    } catch (cause) {
      if (cause instanceof ShotgunError && this.#iterator instanceof PushedChunks) throw cause
      throw new ShotgunError('aborted', `The request body failed: ${messageOf(cause)}`, { cause })
    }
  }

  #open(): AsyncIterator<unknown> {
    const source = this.#source
    // Not every browser can iterate a stream.
    if (isReadableStream(source)) {
      const reader = source.getReader()
      spentSources.add(source)
      return { next: () => reader.read(), return: () => reader.cancel() as Promise<never> }
    }
    if (!isAsyncIterable(source)) return new PushedChunks(source)
    const iterator = source[Symbol.asyncIterator]()
    if ('destroy' in source || Object.is(iterator, source)) spentSources.add(source)
    return iterator
  }
}
