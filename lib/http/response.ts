import type { Bytes, ResponseHeaders } from '#runtime'
import { ShotgunError } from '../errors.js'
import { bodyText, ByteBuffer, MiB, totalLength, withOwnMemory } from '../util/bytes.js'
import type { Receiver } from './transport.js'

/** The buffer grows by doubling, and Node 20 has none larger than twice this. */
const LONGEST_BODY = 2048 * MiB

/** A whole response, of any status. */
export class Response {
  readonly statusCode: number
  readonly headers: ResponseHeaders
  readonly body: Bytes
  readonly trailers: ResponseHeaders

  constructor(statusCode: number, headers: ResponseHeaders, body: Bytes, trailers: ResponseHeaders) {
    this.statusCode = statusCode
    this.headers = headers
    this.body = body
    this.trailers = trailers
  }

  /** The body as UTF-8, without a byte-order mark. */
  text(): string {
    return bodyText(this.body)
  }

  /** The body, parsed as JSON. Throws `invalid_data` if it is not that. */
  json<T = unknown>(): T {
    try {
      return JSON.parse(this.text()) as T
    } catch (cause) {
      throw new ShotgunError('invalid_data', `The body of the ${this.statusCode} response is not JSON`, { cause })
    }
  }
}

/** `path` is what was promised, with its query string. */
export type PushedResponse = Response & { readonly path: string }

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
    this.#maxSize = Math.min(maxSize, LONGEST_BODY)
    this.#remedy = remedy
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    this.#statusCode = statusCode
    this.#headers = headers
  }

  onData(chunks: Bytes[]): void {
    if (this.#body.length + totalLength(chunks) <= this.#maxSize) return this.#body.append(chunks)
    this.onError(new ShotgunError('too_large', `The body is larger than ${this.#maxSize} bytes; ${this.#remedy}`))
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#outcome.resolve(new Response(this.#statusCode, this.#headers, withOwnMemory(this.#body.bytes), trailers))
  }

  onError(error: ShotgunError): void {
    this.#outcome.reject(error)
  }
}
