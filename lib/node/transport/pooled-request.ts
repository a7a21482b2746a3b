import { runtime, type ResponseHeaders } from '#runtime'
import { hasCode, messageOf, ShotgunError } from '../../errors.js'
import { safeToLog } from '../../http/headers.js'
import { describeRequest, type Request } from '../../http/request.js'
import { isSpent } from '../../http/streamed-body.js'
import { isSafe, type AbortReason, type Flow, type Receiver, type SendOptions } from '../../http/transport.js'
import { soon } from '../../util/async.js'
import type { InContext } from '../../util/runtime.js'
import type { Pool, PoolClient, Wait } from '../pool/pool.js'
import { codingsOf, Decompressor, type BodyReceiver } from './decompress.js'
import type { HttpConnection, Loss, ConnectionReceiver } from './http-connection.js'
import type { ConnectorOwner } from './origin-connector.js'

/** How often a request that got no answer is sent again. */
const MAX_RESENDS = 10

export interface PoolFinder extends Pick<ConnectorOwner, 'context' | 'settings'> {
  poolFor(origin: string): Pool
}

/** One request on its way through the pool: the wait for a connection, sending it again, and decoding the response. */
export class PooledRequest implements Flow, PoolClient, ConnectionReceiver {
  readonly inContext: InContext
  readonly #transport: PoolFinder
  readonly #request: Request
  readonly #options: SendOptions
  readonly #receiver: Receiver
  #bodyReceiver: BodyReceiver
  #pool: Pool | undefined
  #wait: Wait | undefined
  #flow: Flow | undefined
  #connectionWasNew = false
  #resends = 0
  #aborted = false

  constructor(transport: PoolFinder, request: Request, options: SendOptions, receiver: Receiver) {
    this.inContext = options.inContext ?? runtime.captureContext()
    this.#transport = transport
    this.#request = request
    this.#options = options
    this.#receiver = this.#bodyReceiver = receiver
    this.#acquire(false)
  }

  pause(): void {
    this.#flow?.pause()
  }

  resume(): void {
    this.#flow?.resume()
  }

  abort(reason?: AbortReason): void {
    if (this.#aborted) return
    this.#aborted = true
    if (this.#wait) this.#pool?.leave(this.#wait)
    this.#flow?.abort(reason)
  }

  onConnection(connection: HttpConnection, isNew: boolean): void {
    this.#wait = undefined
    this.#connectionWasNew = isNew
    try {
      this.#flow = this.inContext(() => connection.send(this.#request, this.#options, this))
    } catch (cause) {
      this.onNoConnection(
        new ShotgunError('invalid_argument', `The request cannot be sent: ${messageOf(cause)}`, { cause }),
      )
    }
  }

  onNoConnection(error: ShotgunError): void {
    // Neither from inside the pool, nor before `send` has returned.
    soon(() => this.inContext(() => this.onError(error)))
  }

  /** The one rule for sending again, on both protocols. */
  onUnanswered(error: ShotgunError, loss: Loss): void {
    const { method, body } = this.#request
    // A server may close a socket that has lain idle just as a request is written to it.
    const mayResend = loss === 'unprocessed' || (isSafe(method) && !this.#connectionWasNew && hasCode(error, 'dropped'))
    if (!mayResend || isSpent(body) || ++this.#resends > MAX_RESENDS) this.onError(error)
    else this.#acquire(true)
  }

  onUploadContinues(): () => void {
    // Closing the connection closes the socket, which ends the upload.
    return this.#transport.context.tasks.add({ close() {} })
  }

  onInformational(statusCode: number, headers: ResponseHeaders): void {
    this.#options.listener?.notify({ type: 'informational', statusCode, headers: safeToLog(headers) })
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    const hasBody = this.#request.method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
    const codings = hasBody ? codingsOf(headers) : []
    if (!codings && this.#options.forEvents && statusCode < 300) {
      const problem = `${describeRequest(this.#request)} has a Content-Encoding that cannot be decoded`
      this.#flow?.abort()
      return this.onError(new ShotgunError('protocol', `${problem}; check Accept-Encoding`))
    }
    if (codings?.length) this.#decompress(codings, headers)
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

  #acquire(atFront: boolean): void {
    if (this.#aborted) return
    try {
      this.#pool = this.#transport.poolFor(this.#request.origin)
    } catch (error) {
      // A redirect to another scheme may be the first use of a bad proxy variable or TLS option.
      return this.onNoConnection(error as ShotgunError)
    }
    const { poolTimeout = this.#transport.settings.pool.poolTimeout } = this.#options
    this.#wait = this.#pool.acquire(this, poolTimeout, atFront)
  }

  /** Puts decoders between the connection and the receiver, and leaves the headers true of what comes out. */
  #decompress(codings: string[], headers: ResponseHeaders): void {
    const layers = codings.map((coding) => (this.#flow = new Decompressor(coding, this.#flow!)))
    layers.forEach((layer, index) => (layer.next = layers[index + 1] ?? this.#receiver))
    this.#bodyReceiver = layers[0]!
    delete headers['content-encoding']
    delete headers['content-length']
  }
}
