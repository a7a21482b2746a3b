import { messageOf, ShotgunError } from '../errors.js'
import type { Informational } from '../notices.js'
import type { Borrower, Pool, Wait } from '../node/pool/pool.js'
import type { Flow, HeaderMap, Link, Receiver, ResponseHeaders, WireReceiver } from '../node/link.js'
import type { Origin } from './origin.js'
import { soon } from '../util/async.js'
import { discardBody, isSpent } from './body.js'
import type { Cookies } from '../node/cookies.js'
import { codingsOf, Decompressor, type BodyReceiver } from '../node/decompress.js'
import { safeToLog } from './headers.js'
import { isRedirect, redirect, redirectError } from './redirect.js'
import type { Request } from './request.js'

/** How often a request that the server did not process is sent again. */
const MAX_RESENDS = 10

export interface Network {
  readonly cookies: Cookies | undefined
  readonly poolTimeout: number
  poolFor(origin: Origin): Pool
}

export interface ExchangeReceiver extends Receiver {
  onInformational(notice: Informational): void
}

export interface ExchangeTerms {
  maxRedirects: number
  poolTimeout: number | undefined
  ref?: number
  joinChunks?: boolean
}

/**
 * One request, up to its final response: cookies, the wait for a connection, redirects and decompression.
 * It has no clock; whoever starts it aborts it when time is up, and discards the body when done with it.
 */
export class Exchange implements Flow, Borrower, WireReceiver {
  readonly #network: Network
  readonly #terms: ExchangeTerms
  readonly #receiver: ExchangeReceiver
  #request: Request
  #headersToSend: HeaderMap
  #bodyReceiver: BodyReceiver
  #waiting: [Pool, Wait] | undefined
  #flow: Flow | undefined
  #redirects = 0
  #resends = 0
  #aborted = false

  constructor(network: Network, request: Request, terms: ExchangeTerms, receiver: ExchangeReceiver) {
    this.#network = network
    this.#request = request
    this.#headersToSend = request.headers
    this.#terms = terms
    this.#receiver = this.#bodyReceiver = receiver
  }

  start(): void {
    const { cookies } = this.#network
    this.#headersToSend = this.#request.headers
    if (!cookies) return this.#borrow(false)
    cookies.headersFor(this.#request).then(
      (headers) => {
        this.#headersToSend = headers
        this.#borrow(false)
      },
      (error: ShotgunError) => this.onError(error),
    )
  }

  /** Only once the headers have been received. */
  pause(): void {
    this.#flow?.pause()
  }

  resume(): void {
    this.#flow?.resume()
  }

  abort(): void {
    if (this.#aborted) return
    this.#aborted = true
    this.#waiting?.[0].leave(this.#waiting[1])
    this.#flow?.abort()
  }

  onLink(link: Link): void {
    const { method, path, body } = this.#request
    const { ref, joinChunks } = this.#terms
    this.#waiting = undefined
    try {
      this.#flow = link.send({ method, path, headers: this.#headersToSend, body, ref, joinChunks }, this)
    } catch (cause) {
      const error = new ShotgunError('invalid_argument', `The request cannot be sent: ${messageOf(cause)}`, { cause })
      // Not from inside the pool.
      soon(() => this.onError(error))
    }
  }

  onUnprocessed(error: ShotgunError): void {
    if (isSpent(this.#request.body) || ++this.#resends > MAX_RESENDS) this.onError(error)
    else this.#borrow(true)
  }

  onInformational(statusCode: number, headers: ResponseHeaders): void {
    this.#receiver.onInformational({ type: 'informational', statusCode, headers: safeToLog(headers) })
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    this.#network.cookies?.store(this.#request, headers)
    if (this.#terms.maxRedirects > 0 && isRedirect(statusCode) && headers.location) {
      return this.#follow(statusCode, headers.location)
    }
    const hasBody = this.#request.method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
    if (hasBody && headers['content-encoding'] !== undefined) this.#decompress(headers)
    this.#receiver.onHeaders(statusCode, headers)
  }

  onData(chunks: Buffer[]): void {
    this.#bodyReceiver.onData(chunks)
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#bodyReceiver.onEnd(trailers)
  }

  onError(error: ShotgunError): void {
    if (!this.#aborted) this.#bodyReceiver.onError(error)
  }

  #borrow(atFront: boolean): void {
    if (this.#aborted) return
    let pool: Pool
    try {
      pool = this.#network.poolFor(this.#request.origin)
    } catch (error) {
      // A redirect to another scheme may be the first use of a bad proxy variable or TLS option.
      return this.onError(error as ShotgunError)
    }
    const wait = pool.acquire(this, this.#terms.poolTimeout ?? this.#network.poolTimeout, atFront)
    this.#waiting = wait && [pool, wait]
  }

  #follow(statusCode: number, location: string): void {
    const { maxRedirects } = this.#terms
    const request = this.#request
    const next =
      ++this.#redirects > maxRedirects
        ? redirectError(request, statusCode, `once more than maxRedirects (${maxRedirects}) allows`)
        : redirect(request, statusCode, location)
    this.#flow?.abort()
    discardBody(request.body)
    if (next instanceof Error) return this.onError(next)
    this.#request = next
    this.start()
  }

  /** Puts decoders between the transport and the receiver, and leaves the headers true of what comes out. */
  #decompress(headers: ResponseHeaders): void {
    const codings = codingsOf(headers)
    if (!codings?.length) return
    const layers = codings.map((coding) => (this.#flow = new Decompressor(coding, this.#flow!)))
    layers.forEach((layer, index) => (layer.next = layers[index + 1] ?? this.#receiver))
    this.#bodyReceiver = layers[0]!
    delete headers['content-encoding']
    delete headers['content-length']
  }
}
