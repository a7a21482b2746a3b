import type { Observable, Subscription } from 'rxjs'
import type { Bytes } from '#platform-types'
import { invalid, ShotgunError, toError } from '../errors.js'
import { noop } from '../util/async.js'
import { isBytes, MiB, toBytes } from '../util/bytes.js'
import { Queue } from '../util/queue.js'

/** The most that is held for a sender that does not wait for the socket. */
export const MAX_UNSENT = 256 * MiB

export function readChunk(chunk: unknown): Bytes {
  if (typeof chunk === 'string' || isBytes(chunk)) return toBytes(chunk)
  throw invalid('Each chunk of a streamed body must be a string or bytes')
}

/** The source of a streamed body whose chunks are pushed: by an observable, or by a handler's `send`. */
export class BodyWriter implements AsyncIterableIterator<Bytes> {
  ended = false
  readonly #chunks = new Queue<[Bytes, onTaken: () => void]>()
  readonly #subscription: Subscription | undefined
  #size = 0
  #destroyed = false
  #error: Error | undefined
  #wake = noop

  constructor(source?: Observable<unknown>) {
    this.#subscription = source?.subscribe({
      next: (chunk) => this.write(chunk),
      error: (error) => this.destroy(toError(error)),
      complete: () => this.end(),
    })
  }

  /** Calls back when the chunk has been taken, or never will be. */
  write(chunk: unknown, onTaken = noop): void {
    if (this.#destroyed) return onTaken()
    try {
      if (this.#size > MAX_UNSENT) {
        throw new ShotgunError('too_large', `More than ${MAX_UNSENT} bytes of body are waiting to be sent`)
      }
      const bytes = readChunk(chunk)
      this.#size += bytes.length
      this.#chunks.push([bytes, onTaken])
      this.#wake()
    } catch (error) {
      this.destroy(toError(error))
      onTaken()
    }
  }

  end(): void {
    this.ended = true
    this.#wake()
  }

  destroy(error?: Error): void {
    this.#destroyed = true
    this.#error ??= error
    this.#subscription?.unsubscribe()
    for (const [, onTaken] of this.#chunks.removeAll()) onTaken()
    this.#wake()
  }

  async next(): Promise<IteratorResult<Bytes>> {
    while (!this.#chunks.length && !this.ended && !this.#destroyed) {
      await new Promise<void>((resolve) => (this.#wake = resolve))
    }
    // A body that was given up must not look whole.
    if (this.#destroyed) throw this.#error ?? new Error('it was aborted')
    const [value, onTaken] = this.#chunks.shift() ?? []
    this.#size -= value?.length ?? 0
    onTaken?.()
    return value ? { value } : { value, done: true }
  }

  return(): Promise<IteratorResult<Bytes>> {
    this.destroy()
    return Promise.resolve({ value: undefined, done: true })
  }

  [Symbol.asyncIterator](): this {
    return this
  }
}
