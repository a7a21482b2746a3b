import type { Bytes } from '#runtime'
import { Queue } from '../util/queue.js'
import { PushedChunks } from './pushed-chunks.js'

/** The request body that a handler's `send` writes to. */
export class BodyWriter extends PushedChunks implements AsyncIterable<Bytes> {
  /** One for each chunk that is waiting. */
  readonly #onTaken = new Queue<() => void>()

  /** Calls back when the chunk has been taken, or never will be. */
  send(chunk: unknown, onTaken: () => void): void {
    if (this.error) return onTaken()
    this.#onTaken.push(onTaken)
    this.write(chunk)
  }

  /** As a Node stream has, so that it is let go of even if nobody has begun to read it. */
  destroy(): void {
    void this.return()
  }

  override async next(): Promise<IteratorResult<Bytes>> {
    const result = await super.next()
    this.#onTaken.shift()?.()
    return result
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  protected override stop(reason: unknown): void {
    super.stop(reason)
    for (const onTaken of this.#onTaken.removeAll()) onTaken()
  }
}
