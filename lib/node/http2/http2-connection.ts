import { constants } from 'node:http2'
import type { ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2'
import type { Socket } from 'node:net'
import { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import type { Flow, SendOptions } from '../../http/transport.js'
import { noop } from '../../util/async.js'
import type { Origin } from '../dial/address.js'
import type { OpenSocket } from '../dial/connect-attempt.js'
import { reasonOf } from '../dial/tls.js'
import type { Settings } from '../options.js'
import { Heartbeat } from '../transport/heartbeat.js'
import type { HttpConnection, ConnectionOwner, ConnectionReceiver } from '../transport/http-connection.js'
import { Http2Request, type RequestOwner } from './http2-request.js'
import { startSession, type Session } from './session.js'

const LAST_STREAM_ID = 2 ** 31 - 1
const HTTP1_ONLY = new Set(['host', 'connection', 'proxy-connection', 'http2-settings'])
const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_REFUSED_STREAM } = constants

/** One HTTP/2 session. */
export class Http2Connection implements HttpConnection, RequestOwner {
  readonly protocol = 'h2'
  capacity = 0
  readonly #http2: Session
  readonly #socket: Socket
  readonly #handle: OpenSocket['handle']
  readonly #origin: Origin
  readonly #owner: ConnectionOwner
  readonly #heartbeat: Heartbeat
  readonly #requests = new Set<Http2Request>()
  #goaway: { code: number; lastStreamId: number } | undefined
  #nextStreamId = 1
  #cause: NodeJS.ErrnoException | undefined
  #retired = false
  #down = false

  /** Resolves on the server's settings, so that its stream limit is known before the first request. */
  static open(
    opened: OpenSocket,
    origin: Origin,
    settings: Settings,
    owner: ConnectionOwner,
  ): Promise<Http2Connection> {
    const connection = new Http2Connection(opened, origin, settings, owner)
    const { session, wire } = connection.#http2
    return new Promise((resolve, reject) => {
      const onLost = (): void => reject(connection.#handshakeError())
      session.once('remoteSettings', () => resolve(connection)).once('close', onLost)
      wire.once('close', onLost)
    })
  }

  private constructor(
    { socket, handle }: OpenSocket,
    origin: Origin,
    { keepalive, push }: Settings,
    owner: ConnectionOwner,
  ) {
    this.#socket = socket
    this.#handle = handle
    this.#origin = origin
    this.#owner = owner
    const { session, wire } = (this.#http2 = startSession(socket, origin.href, push))
    this.#heartbeat = new Heartbeat(
      keepalive,
      () => this.#ping(),
      () => this.destroy(new ShotgunError('dropped', `A ping had no answer within ${keepalive} ms (keepalive)`)),
    )
    session.once('remoteSettings', () => {
      if (!this.#down) this.#heartbeat.start()
      handle.unref()
    })
    session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }: { maxConcurrentStreams?: number }) => {
      this.capacity = maxConcurrentStreams
      owner.onChange(this)
    })
    session.on('goaway', (code: number, lastStreamId: number) => {
      this.#goaway = { code, lastStreamId }
      if (code === NGHTTP2_HTTP_1_1_REQUIRED) owner.onHttp1Required()
      owner.onChange(this)
    })
    session.on('stream', (stream: ClientHttp2Stream, headers: IncomingHttpHeaders) => this.#onPush(stream, headers))
    for (const emitter of [session, socket]) emitter.on('error', (cause: Error) => (this.#cause ??= cause))
    for (const emitter of [session, wire]) emitter.on('close', () => this.#onLost())
  }

  get load(): number {
    return this.#requests.size
  }

  get accepting(): boolean {
    const { closed, destroyed } = this.#http2.session
    const ending = this.#down || this.#retired || closed || destroyed || this.#goaway || this.#socket.destroyed
    return !ending && this.#nextStreamId <= LAST_STREAM_ID
  }

  send(request: Request, { ref }: SendOptions, receiver: ConnectionReceiver): Flow {
    const { body } = request
    const resetter = body && new AbortController()
    const stream = this.#http2.session.request(this.#headersOf(request), { endStream: !body, signal: resetter?.signal })
    this.#nextStreamId += 2
    const inFlight = this.#track(stream, ref, receiver)
    if (body && resetter) inFlight.sendBody(body, resetter)
    return inFlight
  }

  destroy(error?: ShotgunError): void {
    if (this.#down) return
    this.#down = true
    this.#heartbeat.stop()
    const requests = [...this.#requests]
    const killed = requests.filter((inFlight) => !inFlight.over && !this.#isUnprocessed(inFlight))
    for (const inFlight of requests) {
      inFlight.lose(error ?? this.#lostError(), this.#isUnprocessed(inFlight) ? 'unprocessed' : 'connection-lost')
    }
    this.#http2.destroy()
    this.#owner.onDown(
      this,
      error,
      killed.flatMap(({ ref }) => ref ?? []),
    )
  }

  onStreamClosed(inFlight: Http2Request): void {
    if (this.#http2.session.destroyed) return this.#onLost()
    if (!this.#requests.has(inFlight)) return
    const { rstCode } = inFlight.stream
    if (rstCode === NGHTTP2_HTTP_1_1_REQUIRED) {
      this.#retired = true
      return inFlight.lose(this.#http1Required(), this.#owner.onHttp1Required() ? 'unprocessed' : undefined)
    }
    const message = `The server reset the stream before the response was complete (HTTP/2 code ${rstCode})`
    // After a GOAWAY the code may be the session's, so only the stream's id tells.
    const refused = this.#goaway ? this.#isUnprocessed(inFlight) : rstCode === NGHTTP2_REFUSED_STREAM
    inFlight.lose(new ShotgunError('dropped', message, { cause: inFlight.cause }), refused ? 'unprocessed' : undefined)
  }

  onReceived(): void {
    // On a slow route the answer to a ping may be behind a window of data.
    this.#heartbeat.answered()
  }

  onReleased(inFlight: Http2Request): void {
    this.#requests.delete(inFlight)
    if (this.#down) return
    if (this.load === 0) this.#handle.unref()
    this.#owner.onChange(this)
  }

  #isUnprocessed({ stream }: Http2Request): boolean {
    return (stream.id ?? Infinity) > (this.#goaway?.lastStreamId ?? LAST_STREAM_ID)
  }

  #track(stream: ClientHttp2Stream, ref: number | undefined, receiver: ConnectionReceiver): Http2Request {
    const inFlight = new Http2Request(this, stream, ref, receiver)
    if (this.#requests.add(inFlight).size === 1) this.#handle.ref()
    return inFlight
  }

  #headersOf({ method, path, headers }: Request): OutgoingHttpHeaders {
    const fields: OutgoingHttpHeaders = {
      ':method': method,
      ':scheme': this.#origin.scheme,
      ':authority': headers.get('host')?.[1],
      ':path': path,
    }
    for (const [name, [, value]] of headers) {
      if (!HTTP1_ONLY.has(name) && (name !== 'te' || value === 'trailers')) fields[name] = value
    }
    return fields
  }

  #onPush(stream: ClientHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on('error', noop)
    if (this.#down || headers[':authority'] !== this.#origin.authority) return stream.close(NGHTTP2_CANCEL)
    this.#owner.onPush({
      method: String(headers[':method']),
      path: String(headers[':path']),
      receive: (receiver) => this.#track(stream, undefined, receiver),
    })
  }

  #ping(): void {
    const { session } = this.#http2
    const onAnswer = (error: Error | null): void => {
      if (!error) this.#heartbeat.answered()
    }
    if (session.destroyed) this.#onLost()
    // Node sends no pings after a GOAWAY, but settings are acknowledged just the same.
    else if (session.closed) session.settings({}, onAnswer)
    else session.ping(onAnswer)
  }

  #onLost(): void {
    if (this.#down) return
    const busy = [...this.#requests].some((inFlight) => !inFlight.over)
    this.destroy(busy || this.#cause ? this.#lostError() : undefined)
  }

  #lostError(): ShotgunError {
    if (this.#goaway?.code === NGHTTP2_HTTP_1_1_REQUIRED && !this.#owner.onHttp1Required()) return this.#http1Required()
    const detail = this.#cause ? ` (${reasonOf(this.#cause)})` : ''
    return new ShotgunError('dropped', `The HTTP/2 session was lost${detail}`, { cause: this.#cause })
  }

  #http1Required(): ShotgunError {
    return new ShotgunError('protocol', `${this.#origin.href} requires HTTP/1.1; set protocols to ['http/1.1']`)
  }

  #handshakeError(): Error {
    if (this.#cause?.code !== 'ERR_HTTP2_ERROR') {
      return this.#cause ?? new Error('the server closed the socket in place of an HTTP/2 handshake; check protocols')
    }
    const message = `${this.#origin.href} does not speak HTTP/2; check the scheme, or set protocols to ['http/1.1']`
    return new ShotgunError('protocol', message, { cause: this.#cause })
  }
}
