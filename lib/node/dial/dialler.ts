import { connect, type Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { TLSSocket } from 'node:tls'
import { closedError, hasCode, messageOf, ShotgunError, toError } from '../../errors.js'
import { noop, onAbort } from '../../util/async.js'
import { startTimer } from '../../util/timers.js'
import type { Protocol } from '../link.js'
import { hostAndPort, type Address, type Origin } from '../../http/origin.js'
import type { Hop } from './proxy-route.js'
import { startTls, tlsHint, trustOnly, type TlsOptions } from './tls.js'

/** Linux takes no longer delay before the first TCP keep-alive probe. */
const LONGEST_TCP_KEEPALIVE = 32_767_000

/** The way to one origin. */
export interface Route {
  origin: Origin
  hops: readonly Hop[]
  socketPath: string | undefined
  tls: TlsOptions
  connectTimeout: number
  keepalive: number
}

type Track = (socket: Socket, beneath: Socket | undefined) => void

/** Makes every socket of a connection, whatever it will speak, and so can close them all. */
export class Dialler {
  readonly #sockets = new Set<Socket>()
  readonly #dials = new Set<Dial>()
  #closed = false
  #onEmpty: (() => void) | undefined

  /** `greet` starts the protocol on the socket, within the same time limit. */
  dial<T>(
    route: Route,
    alpn: readonly Protocol[],
    greet: (socket: Socket) => T | Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    if (this.#closed) return Promise.reject(closedError())
    const dial = new Dial(route, (socket, beneath) => this.#track(socket, beneath))
    const unwatch = onAbort(signal, (error) => dial.cancel(error))
    this.#dials.add(dial)
    return dial.run(alpn, greet).finally(() => {
      unwatch()
      this.#dials.delete(dial)
    })
  }

  /** Call it once. Resolves when the last socket has closed. */
  async close(): Promise<void> {
    this.#closed = true
    for (const dial of this.#dials) dial.cancel(closedError())
    // An HTTP/2 session takes a turn to say goodbye.
    await nextTurn()
    for (const socket of this.#sockets) socket.destroy()
    if (this.#sockets.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve))
  }

  #track(socket: Socket, beneath: Socket | undefined): void {
    if (beneath) this.#sockets.delete(beneath)
    this.#sockets.add(socket)
    socket.on('error', noop).on('close', () => {
      this.#sockets.delete(socket)
      if (this.#sockets.size === 0) this.#onEmpty?.()
    })
  }
}

/** One try at a route: TCP, each proxy in turn, then TLS. */
class Dial {
  readonly #route: Route
  readonly #track: Track
  /**
   * The topmost layer, which closes those beneath it. Destroying a lower one first makes Node
   * free the TLS state at once, and crash if that happens inside a read.
   */
  #socket: Socket | undefined
  /** The proxy being dealt with, to blame for a failure. */
  #hop: Hop | undefined
  #failure: ShotgunError | undefined
  #reject: (error: ShotgunError) => void = noop

  constructor(route: Route, track: Track) {
    this.#route = route
    this.#track = track
  }

  run<T>(alpn: readonly Protocol[], greet: (socket: Socket) => T | Promise<T>): Promise<T> {
    const { connectTimeout } = this.#route
    const timer = startTimer(connectTimeout, () => {
      this.cancel(this.#explain(new ShotgunError('timeout', `no answer within ${connectTimeout} ms (connectTimeout)`)))
    })
    return new Promise<T>((resolve, reject) => {
      this.#reject = reject
      this.#connect(alpn)
        .then(greet)
        .then(resolve, (error) => this.cancel(this.#explain(toError(error))))
    }).finally(() => clearTimeout(timer))
  }

  cancel(error: ShotgunError): void {
    this.#failure ??= error
    this.#socket?.destroy()
    this.#reject(error)
  }

  async #connect(alpn: readonly Protocol[]): Promise<Socket> {
    const { origin, hops, tls } = this.#route
    this.#hop = hops[0]
    let socket = await this.#add(this.#openSocket(hops[0] ?? origin), 'connect')
    for (const [index, hop] of hops.entries()) {
      this.#hop = hop
      if (hop.scheme === 'https') socket = await this.#secure(socket, hop, trustOnly(tls), ['http/1.1'])
      const { tunnel } = await (hop.scheme === 'socks5' ? import('./proxy-socks.js') : import('./proxy-connect.js'))
      await tunnel(this.#alive(socket), hop, hops[index + 1] ?? origin)
    }
    this.#hop = undefined
    return origin.scheme === 'https' ? this.#secure(socket, origin, tls, alpn) : socket
  }

  #openSocket({ host, port }: Address): Socket {
    const { socketPath, keepalive } = this.#route
    if (socketPath !== undefined) return connect({ path: socketPath })
    const keepAliveInitialDelay = Math.min(Math.max(keepalive, 1000), LONGEST_TCP_KEEPALIVE)
    return connect({ host, port, noDelay: true, keepAlive: keepalive !== Infinity, keepAliveInitialDelay })
  }

  #secure(socket: Socket, { host }: Address, tls: TlsOptions, alpn: readonly Protocol[]): Promise<TLSSocket> {
    return this.#add(startTls(this.#alive(socket), host, tls, alpn), 'secureConnect')
  }

  #alive(socket: Socket): Socket {
    if (socket.destroyed) throw this.#failure ?? socket.errored ?? new Error('the socket was closed')
    return socket
  }

  #add<S extends Socket>(socket: S, readyEvent: string): Promise<S> {
    this.#track(socket, this.#socket)
    this.#socket = socket
    return new Promise((resolve, reject) => {
      const onClose = (): void => reject(new Error('the socket was closed'))
      socket.on('error', reject).on('close', onClose)
      socket.once(readyEvent, () => resolve(socket.off('error', reject).off('close', onClose)))
    })
  }

  #explain(cause: NodeJS.ErrnoException): ShotgunError {
    if (hasCode(cause, 'protocol')) return cause
    const { origin, hops, socketPath } = this.#route
    const hop = this.#hop
    if (!hop && cause.code === 'ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL') {
      return new ShotgunError('protocol', `${origin.href} speaks none of the protocols offered; check protocols`, {
        cause,
      })
    }
    let where = socketPath === undefined ? '' : ` at ${socketPath}`
    if (hop) where = ` through proxy ${hops.indexOf(hop) + 1} of ${hops.length} (${hop.scheme}://${hostAndPort(hop)})`
    const message = `Could not connect to ${origin.href}${where}: ${describe(cause)}${tlsHint(cause)}`
    return new ShotgunError('connect_failed', message, { cause, statusCode: (cause as ShotgunError).statusCode })
  }
}

/** OpenSSL's own messages are a line of addresses and file names around a short reason. */
function describe(error: Error & { library?: string; reason?: string }): string {
  return (error.library && error.reason) || messageOf(error)
}
