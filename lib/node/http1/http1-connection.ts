import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import type { Flow, SendOptions } from '../../http/transport.js'
import { noop, soon } from '../../util/async.js'
import type { OpenSocket, Route } from '../dial/connect-attempt.js'
import type { Hop } from '../dial/proxy-route.js'
import { reasonOf } from '../dial/tls.js'
import { afterPoll } from '../runtime.js'
import type { ConnectionOwner, ConnectionReceiver, HttpConnection } from '../transport/http-connection.js'
import { Http1Request, type RequestOwner } from './http1-request.js'
import { headRewriter } from './request-head.js'
import { headersTooLarge, notHttp } from './response-head.js'
import { createClient, dispatchOptions, type Client } from './undici-client.js'
import { UndiciSocket } from './undici-socket.js'

/** One socket, with an undici client that never gets another. */
export class Http1Connection implements HttpConnection, RequestOwner {
  readonly protocol = 'http/1.1'
  readonly capacity = 1
  readonly socket: Socket
  readonly undiciSocket: UndiciSocket
  readonly #handle: OpenSocket['handle']
  readonly #route: Route
  readonly #forwarder: Hop | undefined
  readonly #owner: ConnectionOwner
  #client: Client | undefined
  #inFlight: Http1Request | undefined
  #justDialled = true
  /** Set once the server has sent what cannot be read. Nothing after that counts. */
  #garbled = false
  #down = false

  constructor({ socket, handle, forwarder, reads }: OpenSocket, route: Route, owner: ConnectionOwner) {
    this.socket = socket
    this.undiciSocket = new UndiciSocket(socket, (error) => this.#onLost(error))
    this.#handle = handle
    this.#route = route
    this.#forwarder = forwarder
    this.#owner = owner
    socket.on('error', (error) => this.#onSocketClosed(error))
    socket.on('close', () => this.#onSocketClosed(undefined))
    if (reads) reads.onRead = (read) => this.#onRead(read, true)
    else socket.on('data', (read: Buffer) => this.#onRead(read, false))
    socket.on('end', () => this.#onSocketEnd())
    socket.resume()
    handle.unref()
    setImmediate(() => (this.#justDialled = false))
  }

  get load(): number {
    return this.#inFlight ? 1 : 0
  }

  get accepting(): boolean {
    return !this.socket.destroyed && !this.socket.readableEnded && !this.#garbled
  }

  send(request: Request, options: SendOptions, receiver: ConnectionReceiver): Flow {
    const rewriteHead = headRewriter(request, this.#route.settings, this.#forwarder)
    const inFlight = (this.#inFlight = new Http1Request(this, request, options, rewriteHead, receiver))
    this.#handle.ref()
    this.#client ??= this.#createClient()
    this.#client.dispatch(dispatchOptions(request, this.#route.origin.host), inFlight)
    return inFlight
  }

  onDraining(): void {
    this.#handle.unref()
  }

  onReleased(reusable: boolean): void {
    this.#inFlight = undefined
    if (!reusable || !this.accepting || this.#route.settings.httpVersion === '1.0') return this.destroy()
    this.#handle.unref()
    this.#owner.onChange(this)
  }

  destroy(error?: ShotgunError): void {
    if (this.#down) return
    this.#down = true
    const inFlight = this.#inFlight
    const killed = inFlight?.over === false && inFlight.ref !== undefined ? [inFlight.ref] : []
    inFlight?.onSocketLost(error ?? dropped())
    this.socket.destroy()
    this.#client?.destroy(error ?? null, noop)
    this.#owner.onDown(this, error, killed)
  }

  #onRead(read: Buffer, isShared: boolean): void {
    if (this.#garbled || this.#down) return
    try {
      if (this.#inFlight?.sent) this.#inFlight.onRead(read, isShared)
      // A banner, or a parting 408.
      else this.#onGarbled(this.#inFlight && notHttp())
    } catch (error) {
      this.#onGarbled(error as ShotgunError)
    }
  }

  #onGarbled(error: ShotgunError | undefined): void {
    this.#garbled = true
    // Node may crash if a TLS socket is destroyed inside its own read.
    soon(() => this.destroy(error))
  }

  /**
   * A reset that comes along with data is reported by Node as an end, which would make a close-delimited body look whole.
   * Only after a reset does a write fail. One of no bytes sends nothing, but would wait behind an upload that has stalled.
   */
  #onSocketEnd(): void {
    if (!this.#inFlight?.sent) return this.destroy()
    const endUnless = (failed: unknown): void => void (failed || this.undiciSocket.push(null))
    if (this.socket.writableLength > 0) afterPoll(() => endUnless(this.socket.destroyed))
    else this.socket.write('', endUnless)
  }

  /** All that had arrived is parsed before the loss is reported: it may be the whole response. */
  #onSocketClosed(error: Error | undefined): void {
    if (this.#inFlight?.over !== false) return this.destroy()
    this.socket.removeAllListeners('data')
    for (let keptByPause: unknown; (keptByPause = this.socket.read());) this.#onRead(keptByPause as Buffer, false)
    setImmediate(() => this.#onLost(error))
  }

  #onLost(error: Error | undefined): void {
    if (this.#inFlight?.over !== false) return this.destroy()
    if (error?.name === 'HeadersOverflowError') return this.destroy(headersTooLarge())
    if (error?.name !== 'HTTPParserError') return this.destroy(dropped(error))
    // After a good head, corrupt framing is most often an error page from a server that has failed.
    // The cause is without the parser's copy of the bytes, which may echo the request.
    this.destroy(dropped(new Error(error.message)))
  }

  #createClient(): Client {
    return createClient(this.#route.origin.href, (use) => {
      const connect = (): void => (this.accepting ? use(this.undiciSocket) : this.destroy())
      // A FIN may be waiting to be read. undici allows for that on a socket that it has used, but not on a new one.
      if (this.#justDialled) soon(connect)
      else afterPoll(connect)
    })
  }
}

function dropped(cause?: Error): ShotgunError {
  const detail = cause ? ` (${reasonOf(cause)})` : ''
  return new ShotgunError('dropped', `The connection was lost before the response was complete${detail}`, { cause })
}
