import type { ShotgunError } from '../errors.js'
import type { Request } from '../http/request.js'
import type { Flow, Receiver, SendOptions, Transport, TransportInfo } from '../http/transport.js'

type Send = (inner: Transport, request: Request, options: SendOptions, receiver: Receiver) => Flow

/** A transport that sends in its own way, through another, and leaves all else to that one. */
export class TransportWrapper implements Transport {
  readonly #inner: Transport
  readonly #send: Send

  constructor(inner: Transport, send: Send) {
    this.#inner = inner
    this.#send = send
  }

  send(request: Request, options: SendOptions, receiver: Receiver): Flow {
    return this.#send(this.#inner, request, options, receiver)
  }

  async connect(): Promise<void> {
    await this.#inner.connect?.()
  }

  info(): TransportInfo | undefined {
    return this.#inner.info?.()
  }

  stop(): void {
    this.#inner.stop?.()
  }

  async close(): Promise<void> {
    await this.#inner.close?.()
  }
}

/** A receiver that passes on whatever `own` does not take. */
export function passingOn(receiver: Receiver, own: Partial<Receiver>): Receiver {
  return {
    onHeaders: (statusCode, headers, url) => receiver.onHeaders(statusCode, headers, url),
    onData: (chunks) => receiver.onData(chunks),
    onEnd: (trailers) => receiver.onEnd(trailers),
    onError: (error: ShotgunError) => receiver.onError(error),
    ...own,
  }
}
