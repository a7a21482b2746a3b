import { connect, constants } from 'node:http2'
import type {
  ClientHttp2Session,
  ClientHttp2Stream,
  IncomingHttpHeaders,
  OutgoingHttpHeaders,
  Settings,
} from 'node:http2'
import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { ShotgunError } from '../../errors.js'
import { noop } from '../../util/async.js'
import { KiB, MiB } from '../../util/bytes.js'
import { Line } from '../../util/linked-list.js'
import { Heartbeat } from '../../util/timers.js'
import { Http2Transfer } from './transfer.js'
import type { Flow, Link, LinkOwner, LinkSettings, WireReceiver, WireRequest } from '../link.js'
import type { Origin } from '../../http/origin.js'

/** The most that a paused stream holds unread. */
const STREAM_WINDOW = 256 * KiB
/** Node credits this window as bytes arrive, so paused streams cannot use it up. */
const SESSION_WINDOW = 16 * MiB
/** In MB. Node counts request bodies against it, and past its default of 10 refuses responses. */
const SESSION_MEMORY = 4096
const MAX_CONCURRENT_PUSHES = 100
const LAST_STREAM_ID = 2 ** 31 - 1

const HTTP1_ONLY = new Set(['host', 'connection', 'proxy-connection', 'http2-settings'])

/** One HTTP/2 session. */
export class Http2Link implements Link {
  readonly protocol = 'h2'
  capacity = 0
  readonly #session: ClientHttp2Session
  readonly #socket: Socket
  readonly #origin: Origin
  readonly #owner: LinkOwner
  readonly #heartbeat: Heartbeat
  readonly #transfers = new Line<Http2Transfer>()
  #lastAccepted = Infinity
  #nextStreamId = 1
  #cause: NodeJS.ErrnoException | undefined
  #down = false

  /** Resolves on the server's settings, so that its stream limit is known before the first request. */
  static open(socket: Socket, origin: Origin, settings: LinkSettings, owner: LinkOwner): Promise<Http2Link> {
    const link = new Http2Link(socket, origin, settings, owner)
    return new Promise((resolve, reject) => {
      const onLost = (): void => reject(link.#handshakeError())
      link.#session.once('remoteSettings', () => resolve(link)).once('close', onLost)
      socket.once('close', onLost)
    })
  }

  private constructor(socket: Socket, origin: Origin, { keepalive, push }: LinkSettings, owner: LinkOwner) {
    this.#socket = socket
    this.#origin = origin
    this.#owner = owner
    const session = (this.#session = connect(origin.href, {
      createConnection: () => socket,
      maxSessionMemory: SESSION_MEMORY,
      settings: { enablePush: push, initialWindowSize: STREAM_WINDOW, maxConcurrentStreams: MAX_CONCURRENT_PUSHES },
    }))
    this.#heartbeat = new Heartbeat(
      keepalive,
      () => this.#ping(),
      () => this.destroy(new ShotgunError('dropped', `A ping had no answer within ${keepalive} ms (keepalive)`)),
    )
    session.once('remoteSettings', () => {
      session.setLocalWindowSize(SESSION_WINDOW)
      this.#heartbeat.start()
      session.unref()
    })
    session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }: Settings) => {
      this.capacity = maxConcurrentStreams
      owner.onChange(this)
    })
    session.on('goaway', (_: number, lastStreamId: number) => {
      this.#lastAccepted = lastStreamId
      owner.onChange(this)
    })
    session.on('stream', (stream: ClientHttp2Stream, headers: IncomingHttpHeaders) => this.#onPush(stream, headers))
    session.on('error', (cause: Error) => (this.#cause ??= cause)).on('close', () => this.#onLost())
    socket.on('error', (cause) => (this.#cause ??= cause)).on('close', () => this.#onLost())
  }

  get load(): number {
    return this.#transfers.length
  }

  get accepting(): boolean {
    const { closed, destroyed } = this.#session
    return (
      !this.#down && !closed && !destroyed && this.#lastAccepted === Infinity && this.#nextStreamId <= LAST_STREAM_ID
    )
  }

  send(request: WireRequest, receiver: WireReceiver): Flow {
    const { body } = request
    const controller = body && !Buffer.isBuffer(body) ? new AbortController() : undefined
    const stream = this.#session.request(this.#headersOf(request), { endStream: !body, signal: controller?.signal })
    this.#nextStreamId += 2
    const transfer = this.#track(stream, new Http2Transfer(stream, request.ref, receiver))
    if (Buffer.isBuffer(body)) stream.end(body)
    else if (body && controller) void transfer.send(body, controller)
    return transfer
  }

  destroy(error?: ShotgunError): void {
    if (this.#down) return
    this.#down = true
    this.#heartbeat.stop()
    const running = this.#transfers.values().filter((transfer) => !transfer.over)
    for (const transfer of running) transfer.onClosed(error ?? this.#lostError(), this.#lastAccepted)
    // The caller may be inside a callback of nghttp2, which would go on to use the streams that this frees.
    setImmediate(() => {
      this.#session.destroy()
      // Node would wait for a peer that may be gone.
      this.#socket.destroy()
    })
    const killed = running.filter((transfer) => transfer.killed).flatMap(({ ref }) => ref ?? [])
    this.#owner.onDown(this, error, killed)
  }

  #track(stream: ClientHttp2Stream, transfer: Http2Transfer): Http2Transfer {
    const place = this.#transfers.join(transfer, false)
    if (this.load === 1) this.#session.ref()
    stream.on('close', () => {
      if (this.#session.destroyed) return this.#onLost()
      transfer.onClosed(undefined, this.#lastAccepted)
      this.#transfers.leave(place)
      if (this.load === 0) this.#session.unref()
      this.#owner.onChange(this)
    })
    return transfer
  }

  #headersOf({ method, path, headers }: WireRequest): OutgoingHttpHeaders {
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
    if (this.#down || headers[':authority'] !== this.#origin.authority) return stream.close(constants.NGHTTP2_CANCEL)
    this.#owner.onPush({
      method: String(headers[':method']),
      path: String(headers[':path']),
      receive: (receiver) => this.#track(stream, Http2Transfer.pushed(stream, receiver)),
    })
  }

  #ping(): void {
    const onAnswer = (error: Error | null): void => {
      if (!error) this.#heartbeat.answered()
    }
    if (this.#session.destroyed) this.#onLost()
    // Node sends no pings after a GOAWAY, but settings are acknowledged just the same.
    else if (this.#session.closed) this.#session.settings({}, onAnswer)
    else this.#session.ping(onAnswer)
  }

  #onLost(): void {
    if (this.#down) return
    const busy = this.#transfers.values().some((transfer) => !transfer.over)
    this.destroy(busy || this.#cause ? this.#lostError() : undefined)
  }

  #lostError(): ShotgunError {
    const detail = this.#cause ? ` (${this.#cause.message})` : ''
    return new ShotgunError('dropped', `The HTTP/2 session was lost${detail}`, { cause: this.#cause })
  }

  #handshakeError(): Error {
    if (this.#cause?.code !== 'ERR_HTTP2_ERROR') {
      return this.#cause ?? new Error('the server closed the socket in place of an HTTP/2 handshake; check protocols')
    }
    const message = `${this.#origin.href} does not speak HTTP/2; check the scheme, or set protocols to ['http/1.1']`
    return new ShotgunError('protocol', message, { cause: this.#cause })
  }
}
