import type { Writable } from 'node:stream'
import type { ShotgunError } from '../errors.js'
import { soon } from '../util/async.js'
import type { Flow, Receiver, ResponseHeaders, WireReceiver } from './link.js'

export type TransferReceiver = Receiver & Partial<WireReceiver>

/**
 * One response on its way from a protocol parser to its receiver.
 *
 * What the parser finds in one read is passed on together, in a microtask. The layers above then pay
 * per read and not per chunk, and users' code never runs inside undici's parser, which is not re-entrant.
 */
export abstract class Transfer implements Flow {
  #receiver: TransferReceiver | undefined
  #heads: [number, ResponseHeaders][] | undefined
  #chunks: Buffer[] | undefined
  #ending: ((receiver: TransferReceiver) => void) | undefined
  #scheduled = false

  constructor(receiver: TransferReceiver) {
    this.#receiver = receiver
  }

  abstract pause(): void
  abstract resume(): void
  /** Gives up the place on the link. Called when the outcome is known, before the receiver hears it. */
  protected abstract release(): void

  /** Whether the outcome is known, or no longer wanted. */
  get over(): boolean {
    return this.#ending !== undefined || this.#receiver === undefined
  }

  abort(): void {
    const { over } = this
    this.#receiver = undefined
    if (!over) this.release()
  }

  fail(error: ShotgunError, unprocessed = false): void {
    this.#conclude((to) => (unprocessed && to.onUnprocessed ? to.onUnprocessed(error) : to.onError(error)))
  }

  protected head(statusCode: number, headers: ResponseHeaders): void {
    if (this.over) return
    ;(this.#heads ??= []).push([statusCode, headers])
    this.#schedule()
  }

  protected data(chunk: Buffer): void {
    if (this.#chunks) this.#chunks.push(chunk)
    else if (!this.over) {
      this.#chunks = [chunk]
      this.#schedule()
    }
  }

  protected end(trailers: ResponseHeaders): void {
    this.#conclude((to) => to.onEnd(trailers))
  }

  #conclude(ending: (receiver: TransferReceiver) => void): void {
    if (this.over) return
    this.#ending = ending
    this.#schedule()
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    soon(() => this.#flush())
  }

  #flush(): void {
    const heads = this.#heads
    const chunks = this.#chunks
    const ending = this.#ending
    this.#heads = this.#chunks = undefined
    this.#scheduled = false

    if (ending) this.release()
    for (const [statusCode, headers] of heads ?? []) {
      if (statusCode < 200) this.#receiver?.onInformational?.(statusCode, headers)
      else this.#receiver?.onHeaders(statusCode, headers)
    }
    if (chunks) this.#receiver?.onData(chunks)
    if (ending && this.#receiver) ending(this.#receiver)
  }
}

/** Resolves when a full sink can take more, or never will. */
export function drained(sink: Writable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      sink.off('drain', done).off('close', done)
      resolve()
    }
    if (sink.destroyed) resolve()
    else sink.on('drain', done).on('close', done)
  })
}
