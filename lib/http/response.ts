import { constants } from 'node:buffer'
import { ShotgunError } from '../errors.js'
import type { Receiver, ResponseHeaders } from '../node/link.js'
import { ByteBuffer, totalLength } from '../util/bytes.js'

/** A whole response, of any status. */
export class Response {
  readonly statusCode: number
  readonly headers: ResponseHeaders
  readonly body: Buffer
  readonly trailers: ResponseHeaders

  constructor(statusCode: number, headers: ResponseHeaders, body: Buffer, trailers: ResponseHeaders) {
    this.statusCode = statusCode
    this.headers = headers
    this.body = body
    this.trailers = trailers
  }

  /** The body as UTF-8, without a byte-order mark. */
  text(): string {
    return this.body.toString().replace(/^\uFEFF/, '')
  }

  json<T = unknown>(): T {
    try {
      return JSON.parse(this.text()) as T
    } catch (cause) {
      throw new ShotgunError('invalid_data', `The body of the ${this.statusCode} response is not JSON`, { cause })
    }
  }
}

export interface Outcome<T> {
  resolve(value: T): void
  /** Must abort the response. */
  reject(error: Error): void
}

/** Gathers a response in memory. */
export class ResponseReader implements Receiver {
  readonly #outcome: Outcome<Response>
  readonly #maxSize: number
  readonly #remedy: string
  readonly #body = new ByteBuffer()
  #statusCode = 0
  #headers!: ResponseHeaders

  constructor(outcome: Outcome<Response>, maxSize: number, remedy: string) {
    this.#outcome = outcome
    // The buffer grows by doubling.
    this.#maxSize = Math.min(maxSize, constants.MAX_LENGTH / 2)
    this.#remedy = remedy
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    this.#statusCode = statusCode
    this.#headers = headers
  }

  onData(chunks: Buffer[]): void {
    if (this.#body.length + totalLength(chunks) <= this.#maxSize) return this.#body.append(chunks)
    this.onError(new ShotgunError('too_large', `The body is larger than ${this.#maxSize} bytes; ${this.#remedy}`))
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#outcome.resolve(new Response(this.#statusCode, this.#headers, this.#body.bytes, trailers))
  }

  onError(error: ShotgunError): void {
    this.#outcome.reject(error)
  }
}
