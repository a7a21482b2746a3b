import type { Socket } from 'node:net'
// undici's index takes twice as long to load, and replaces the dispatcher behind the application's own fetch().
import Client from 'undici/lib/dispatcher/client.js'
import { ShotgunError } from '../../errors.js'
import { afterPoll, noop, soon } from '../../util/async.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { Http1Transfer, type Http1Carrier } from './transfer.js'
import type { Flow, Link, LinkOwner, LinkSettings, WireReceiver, WireRequest } from '../link.js'
import { customHead, tapReads } from './request-head.js'

/** One socket, with an undici client that never gets another. */
export class Http1Link implements Link, Http1Carrier {
  readonly protocol = 'http/1.1'
  readonly capacity = 1
  readonly socket: Socket
  readonly #settings: LinkSettings
  readonly #owner: LinkOwner
  #client: Client | undefined
  #transfer: Http1Transfer | undefined
  #justDialled = true
  #reused = false
  #down = false

  constructor(socket: Socket, settings: LinkSettings, owner: LinkOwner) {
    this.socket = socket
    this.#settings = settings
    this.#owner = owner
    // These come before undici's listeners, which take a reset for the end of a close-delimited body.
    const onLost = (cause: unknown): void => this.#onLost(cause instanceof Error ? cause : undefined)
    socket.on('error', onLost).on('close', onLost)
    tapReads(socket, (read) => this.#onRead(read))
    socket.unref()
    setImmediate(() => (this.#justDialled = false))
  }

  get load(): number {
    return this.#transfer ? 1 : 0
  }

  get accepting(): boolean {
    return !this.socket.destroyed
  }

  send(request: WireRequest, receiver: WireReceiver): Flow {
    const head = customHead(request, this.#settings.transformHeaderName)
    const transfer = (this.#transfer = new Http1Transfer(this, request, head, receiver))
    const headers: string[] = []
    if (!head) for (const [name, value] of request.headers.values()) headers.push(name, value)
    const body = Buffer.isBuffer(request.body) ? request.body : null
    this.socket.ref()
    this.#client ??= this.#createClient()
    this.#client.dispatch({ method: request.method, path: head ? '/' : request.path, headers, body }, transfer)
    return transfer
  }

  onReleased(reusable: boolean): void {
    this.#transfer = undefined
    if (!reusable || !this.accepting) return this.destroy()
    this.#reused = true
    this.socket.unref()
    this.#owner.onChange(this)
  }

  destroy(error?: ShotgunError): void {
    if (this.#down) return
    this.#down = true
    const running = this.#transfer?.over === false ? this.#transfer : undefined
    running?.onSocketLost(error ?? dropped(), this.#reused)
    this.socket.destroy()
    this.#client?.destroy(noop)
    this.#owner.onDown(this, error, running?.ref === undefined ? [] : [running.ref])
  }

  #onRead(read: Buffer): Buffer {
    if (this.#transfer?.sent) return this.#transfer.onRead(read)
    // A banner, or a parting 408.
    soon(() => this.destroy(this.#transfer && notHttp()))
    return read
  }

  #onLost(cause: Error | undefined): void {
    if (this.#transfer?.over !== false) return this.destroy()
    const malformed = cause?.name === 'HTTPParserError' || cause?.message === 'bad upgrade'
    if (cause?.name === 'HeadersOverflowError') this.destroy(headersTooLarge(cause))
    // The parser also complains of a body that the server's FIN cut short.
    else this.destroy(malformed && !this.socket.readableEnded ? notHttp(cause) : dropped(cause))
  }

  #createClient(): Client {
    // The origin is a placeholder: the socket is dialled and each request names its host.
    return new Client('http://origin', {
      // undici's timers are a second coarse, and would end a quiet stream. Ours do the job.
      headersTimeout: 0,
      bodyTimeout: 0,
      // The pool retires idle sockets, unless the server's Keep-Alive header says to do so sooner.
      keepAliveTimeout: LONGEST_DELAY,
      keepAliveTimeoutThreshold: 1000,
      // undici stalls if this calls back at once. It checks a socket that it has used for a FIN that is
      // waiting to be read, but not one that has lain idle since it was dialled.
      connect: (_, callback) => {
        const when = this.#justDialled ? soon : afterPoll
        when(() => (this.accepting ? callback(null, this.socket) : this.destroy()))
      },
    })
  }
}

function dropped(cause?: Error): ShotgunError {
  const detail = cause ? ` (${cause.message})` : ''
  return new ShotgunError('dropped', `The connection was lost before the response was complete${detail}`, { cause })
}

function notHttp(cause?: Error): ShotgunError {
  const message = 'The server sent something that is not an HTTP/1.1 response; check the port, scheme and protocols'
  // Without the parser's copy of the bytes, which may echo the request.
  return new ShotgunError('protocol', message, { cause: cause && new Error(cause.message) })
}

function headersTooLarge(cause: Error): ShotgunError {
  const message = "The response headers are too large; raise Node's --max-http-header-size to take them"
  return new ShotgunError('too_large', message, { cause })
}
