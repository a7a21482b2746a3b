import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import type { Flow, SendOptions } from '../../http/transport.js'
import { noop, soon } from '../../util/async.js'
import { afterPoll } from '../transport/after-poll.js'
import type { Route } from '../dial/connect-attempt.js'
import type { Hop } from '../dial/proxy-route.js'
import { reasonOf } from '../dial/tls-options.js'
import type { HttpConnection, ConnectionOwner, ConnectionReceiver } from '../transport/http-connection.js'
import { headRewriter } from './request-head.js'
import { headersTooLarge, notHttp } from './response-head.js'
import { tapReads, type ReadTap } from './socket-tap.js'
import { Http1Request, type RequestOwner } from './http1-request.js'
import { createClient, dispatchOptions, reportLeft, trimClient, type Client } from './undici-client.js'

/** One socket, with an undici client that never gets another. */
export class Http1Connection implements HttpConnection, RequestOwner, ReadTap {
  readonly protocol = 'http/1.1'
  readonly capacity = 1
  readonly socket: Socket
  readonly #route: Route
  readonly #forwarder: Hop | undefined
  readonly #owner: ConnectionOwner
  #client: Client | undefined
  #inFlight: Http1Request | undefined
  #justDialled = true
  #down = false

  /** With a `forwarder` the socket leads to that proxy, which is to forward each request. */
  constructor(socket: Socket, route: Route, forwarder: Hop | undefined, owner: ConnectionOwner) {
    this.socket = socket
    this.#route = route
    this.#forwarder = forwarder
    this.#owner = owner
    // These come before undici's listeners, which take a reset for the end of a close-delimited body.
    const onLost = (cause: unknown): void => this.#onLost(cause instanceof Error ? cause : undefined)
    // The dial's own listener has done its job, and a third would make the list of them grow to twenty.
    socket.on('error', onLost).off('error', noop).on('close', onLost)
    tapReads(socket, this)
    socket.unref()
    setImmediate(() => (this.#justDialled = false))
  }

  get load(): number {
    return this.#inFlight ? 1 : 0
  }

  get accepting(): boolean {
    return !this.socket.destroyed
  }

  get paused(): boolean {
    return this.#inFlight?.paused === true
  }

  send(request: Request, options: SendOptions, receiver: ConnectionReceiver): Flow {
    const rewriteHead = headRewriter(request, this.#route.settings, this.#forwarder)
    const inFlight = (this.#inFlight = new Http1Request(this, request, options, rewriteHead, receiver))
    this.socket.ref()
    this.#client ??= this.#createClient()
    this.#client.dispatch(dispatchOptions(request, this.#route.origin.host), inFlight)
    return inFlight
  }

  onReleased(reusable: boolean): void {
    this.#inFlight = undefined
    if (!reusable && !this.#down) reportLeft(this.#client!)
    if (!reusable || !this.accepting || this.#route.settings.httpVersion === '1.0') return this.destroy()
    this.socket.unref()
    this.#owner.onChange(this)
  }

  destroy(error?: ShotgunError): void {
    if (this.#down) return
    this.#down = true
    const inFlight = this.#inFlight
    const killed = inFlight?.over === false && inFlight.ref !== undefined ? [inFlight.ref] : []
    inFlight?.onSocketLost(error ?? dropped())
    this.socket.destroy()
    this.#client?.destroy(noop)
    this.#owner.onDown(this, error, killed)
  }

  onRead(read: Buffer): Buffer | undefined {
    try {
      if (this.#inFlight?.sent) return this.#inFlight.onRead(read)
      // A banner, or a parting 408.
      soon(() => this.destroy(this.#inFlight && notHttp()))
    } catch (error) {
      soon(() => this.destroy(error as ShotgunError))
    }
    return undefined
  }

  #onLost(error: Error | undefined): void {
    if (this.#inFlight?.over !== false) return this.destroy()
    if (error?.name === 'HeadersOverflowError') return this.destroy(headersTooLarge())
    if (error?.name !== 'HTTPParserError') return this.destroy(dropped(error))
    // Without the parser's copy of the bytes, which may echo the request.
    const cause = new Error(error.message)
    // After a good head, corrupt framing is most often an error page from a server that has failed.
    this.destroy(this.#inFlight.inBody ? dropped(cause) : notHttp(cause))
  }

  #createClient(): Client {
    return createClient(this.#route.origin.url, (use) => {
      const connect = (): void => {
        if (!this.accepting) return this.destroy()
        use(null, this.socket)
        trimClient(this.#client!, this.socket)
      }
      // undici checks a socket that it has used for a FIN that is waiting to be read, but not one that has lain
      // idle since it was dialled.
      if (this.#justDialled) soon(connect)
      else afterPoll(connect)
    })
  }
}

function dropped(cause?: Error): ShotgunError {
  const detail = cause ? ` (${reasonOf(cause)})` : ''
  return new ShotgunError('dropped', `The connection was lost before the response was complete${detail}`, { cause })
}
