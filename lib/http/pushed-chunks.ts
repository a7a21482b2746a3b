import type { Bytes } from '#runtime'
import type { Observable, Subscription } from '#rxjs'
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

/** Makes an iterator of chunks that are pushed. */
export class PushedChunks implements AsyncIterator<Bytes> {
  ended = false
  /** Set once it has failed or been left. A body that was given up must not look whole. */
  protected error: Error | undefined
  readonly #chunks = new Queue<Bytes>()
  readonly #subscription: Subscription | undefined
  #size = 0
  #wake = noop

  constructor(source?: Observable<unknown>) {
    this.#subscription = source?.subscribe({
      next: (chunk) => this.write(chunk),
      error: (error) => this.stop(error),
      complete: () => this.end(),
    })
  }

  write(chunk: unknown): void {
    if (this.error) return
    try {
      if (this.#size > MAX_UNSENT) {
        throw new ShotgunError('too_large', `More than ${MAX_UNSENT} bytes of body are waiting to be sent`)
      }
      const bytes = readChunk(chunk)
      this.#size += bytes.length
      this.#chunks.push(bytes)
      this.#wake()
    } catch (error) {
      this.stop(error)
    }
  }

  end(): void {
    this.ended = true
    this.#wake()
  }

  async next(): Promise<IteratorResult<Bytes>> {
    while (!this.#chunks.length && !this.ended && !this.error) {
      await new Promise<void>((resolve) => (this.#wake = resolve))
    }
    if (this.error) throw this.error
    const value = this.#chunks.shift()
    this.#size -= value?.length ?? 0
    return { value, done: !value } as IteratorResult<Bytes>
  }

  return(): Promise<IteratorResult<Bytes>> {
    this.stop('it was aborted')
    return Promise.resolve({ value: undefined, done: true })
  }

  protected stop(reason: unknown): void {
    this.error ??= toError(reason)
    this.#subscription?.unsubscribe()
    this.#chunks.removeAll()
    this.#wake()
  }
}
