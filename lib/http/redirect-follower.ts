import type { Bytes, ResponseHeaders } from '#runtime'
import { ShotgunError } from '../errors.js'
import { isRedirect, redirect, redirectError } from './redirect.js'
import { describeRequest, urlOf, type Request } from './request.js'
import { discardUnsent } from './streamed-body.js'
import type { AbortReason, Flow, Receiver, SendOptions, Transport } from './transport.js'

/**
 * One request, followed through redirects to its final response.
 * It has no clock: whoever starts it aborts it when time is up.
 */
export class RedirectFollower implements Flow, Receiver {
  /** The latest to be sent. */
  request: Request
  readonly #transport: Transport
  readonly #options: SendOptions & { maxRedirects: number }
  readonly #receiver: Receiver
  #flow: Flow
  #redirects = 0

  constructor(
    transport: Transport,
    request: Request,
    options: SendOptions & { maxRedirects: number },
    receiver: Receiver,
  ) {
    this.request = request
    this.#transport = transport
    this.#options = options
    this.#receiver = receiver
    this.#flow = transport.send(request, options, this)
  }

  /** Only once the headers have been received. */
  pause(): void {
    this.#flow.pause()
  }

  resume(): void {
    this.#flow.resume()
  }

  abort(reason?: AbortReason): void {
    this.#flow.abort(reason)
  }

  onHeaders(statusCode: number, headers: ResponseHeaders, url = urlOf(this.request)): void {
    const { maxRedirects } = this.#options
    if (maxRedirects === 0 || !isRedirect(statusCode) || !headers.location) {
      return this.#receiver.onHeaders(statusCode, headers, url)
    }
    const { request } = this
    const next =
      ++this.#redirects > maxRedirects
        ? redirectError(request, statusCode, `more than ${maxRedirects} times (maxRedirects)`)
        : redirect(request, statusCode, headers.location)
    this.abort()
    discardUnsent(request.body)
    if (next instanceof ShotgunError) return this.#receiver.onError(next)
    this.#flow = this.#transport.send((this.request = next), this.#options, this)
  }

  onData(chunks: Bytes[]): void {
    this.#receiver.onData(chunks)
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#receiver.onEnd(trailers)
  }

  onError(error: ShotgunError): void {
    if (this.#redirects === 0) return this.#receiver.onError(error)
    const message = `After a redirect to ${describeRequest(this.request)}: ${error.message}`
    this.#receiver.onError(new ShotgunError(error.code, message, error))
  }
}
