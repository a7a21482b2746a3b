import { connect, type Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { hasCode, ShotgunError, toError } from '../../errors.js'
import type { Protocol } from '../../http/transport.js'
import { noop } from '../../util/async.js'
import { Deadline } from '../../util/timers.js'
import type { Settings } from '../options.js'
import { hostAndPort, type Address, type Origin } from './address.js'
import type { Hop } from './proxy-route.js'
import { SharedReads } from './shared-reads.js'
import { TcpRace } from './tcp.js'
import { reasonOf, startTls, trustOnly, type TlsOptions } from './tls.js'

/** The way to one origin. */
export interface Route {
  readonly origin: Origin
  readonly hops: readonly Hop[]
  readonly socketPath: string | undefined
  readonly tls: TlsOptions
  readonly settings: Settings
  /** Set once the last proxy has said that it makes no tunnel to this origin. */
  refusesConnect: boolean
}

export interface Purpose {
  /** The protocols to offer the origin, if there is TLS. */
  alpn: readonly Protocol[]
  /** Whether a socket to the last proxy will do, for requests that it is to forward. */
  mayForward?: boolean
  /** Whether a plain socket to the origin may read into shared memory. */
  mayShareReads?: boolean
}

/** A socket that is ready for a protocol. */
export interface OpenSocket {
  readonly socket: Socket
  /** What keeps the process alive: the lowest socket, beneath any TLS and tunnels. */
  readonly handle: Pick<Socket, 'ref' | 'unref'>
  /** If set, the socket leads to this proxy, which is to forward each request, and not to the origin. */
  readonly forwarder: Hop | undefined
  /** If set, the socket's reads come this way, and not as `data`. */
  readonly reads: SharedReads | undefined
}

export type StartProtocol<T> = (opened: OpenSocket) => T | Promise<T>

/** How a proxy says that it will not CONNECT, as opposed to that it cannot, or wants a password. */
const REFUSES_CONNECT = new Set([400, 403, 404, 405, 501])

/** Each is loaded when it is first needed. */
const TUNNELS = {
  socks5: () => import('./proxy-socks.js'),
  h2: () => import('./proxy-http2.js'),
  'http/1.1': () => import('./proxy-connect.js'),
}

/** One try at a route: TCP, each proxy in turn, then TLS. */
export class ConnectAttempt {
  /**
   * The topmost layer, which closes those beneath it. Destroying a lower one first makes Node
   * free the TLS state at once, and crash if that happens inside a read.
   */
  socket: Socket | undefined
  finished = false
  readonly #route: Route
  readonly #purpose: Purpose
  #race: TcpRace | undefined
  /** The proxy being dealt with, to blame for a failure. */
  #hop: Hop | undefined
  /** Such as a TLS alert. It may come between two steps, and the next then finds only that the socket is closed. */
  #socketError: Error | undefined
  #failure: ShotgunError | undefined
  #reject: (error: ShotgunError) => void = noop

  constructor(route: Route, purpose: Purpose) {
    this.#route = route
    this.#purpose = purpose
  }

  async run<T>(startProtocol: StartProtocol<T>): Promise<T> {
    const { connectTimeout } = this.#route.settings
    const deadline = new Deadline(connectTimeout, () => {
      this.cancel(this.#explain(new ShotgunError('timeout', `no answer within ${connectTimeout} ms (connectTimeout)`)))
    })
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#reject = reject
        this.#connect()
          .then((opened) => startProtocol({ ...opened, socket: this.#alive(opened.socket) }))
          .then(resolve, (error) => this.cancel(this.#explain(toError(error))))
      })
    } finally {
      deadline.cancel()
      this.finished = true
      this.#race = undefined
      this.#reject = noop
    }
  }

  cancel(error: ShotgunError): void {
    this.#failure ??= error
    this.#race?.cancel()
    this.socket?.destroy()
    this.#reject(error)
  }

  async #connect(): Promise<OpenSocket> {
    const route = this.#route
    const { origin, hops, tls, settings } = route
    const last = hops.at(-1)
    const mayForward = this.#purpose.mayForward && last?.speaks === 'http'
    const forwarder = mayForward && route.refusesConnect ? last : undefined
    this.#hop = hops[0]
    const isPlain = hops.length === 0 && origin.scheme === 'http' && route.socketPath === undefined
    const reads = isPlain && this.#purpose.mayShareReads && SharedReads.supported ? new SharedReads() : undefined
    let socket = await this.#openSocket(hops[0] ?? origin, reads)
    const handle = socket
    for (const [index, hop] of hops.entries()) {
      this.#hop = hop
      const alpn = hop.speaks === 'socks5' ? [] : hop === forwarder ? (['http/1.1'] as const) : settings.proxyProtocols
      if (hop.secure) socket = await this.#secure(socket, hop, trustOnly(tls), alpn)
      if (hop === forwarder) break
      try {
        socket = await this.#tunnel(socket, hop, hops[index + 1] ?? origin)
      } catch (error) {
        if (!mayForward || hop !== last || !REFUSES_CONNECT.has((error as ShotgunError).statusCode ?? 0)) throw error
        route.refusesConnect = true
        socket.destroy()
        return this.#connect()
      }
    }
    this.#hop = undefined
    if (origin.scheme === 'https') socket = await this.#secure(socket, origin, tls, this.#purpose.alpn)
    return { socket, handle, forwarder, reads }
  }

  async #openSocket(address: Address, reads: SharedReads | undefined): Promise<Socket> {
    const { socketPath, settings } = this.#route
    if (this.#failure) throw this.#failure
    if (socketPath !== undefined) return this.#ready(connect({ path: socketPath }), 'connect')
    this.#race = new TcpRace(address, settings.keepalive, reads)
    return this.#alive((this.socket = await this.#race.connected))
  }

  async #tunnel(socket: Socket, hop: Hop, target: Address): Promise<Socket> {
    const choseHttp2 = hop.secure && (socket as TLSSocket).alpnProtocol === 'h2'
    const kind = hop.speaks === 'socks5' ? 'socks5' : choseHttp2 ? 'h2' : 'http/1.1'
    if (kind === 'http/1.1' && hop.secure && !this.#route.settings.proxyProtocols.includes(kind)) {
      throw new Error("it does not offer HTTP/2; add 'http/1.1' to proxyProtocols")
    }
    const { tunnel } = await TUNNELS[kind]()
    return this.#alive((this.socket = await tunnel(this.#alive(socket), hop, target)))
  }

  #secure(socket: Socket, { host }: Address, tls: TlsOptions, alpn: readonly Protocol[]): Promise<TLSSocket> {
    return this.#ready(startTls(this.#alive(socket), host, tls, alpn), 'secureConnect')
  }

  #alive(socket: Socket): Socket {
    if (this.#failure) socket.destroy()
    if (socket.destroyed) throw this.#failure ?? socket.errored ?? new Error('the socket was closed')
    return socket
  }

  #ready<S extends Socket>(socket: S, readyEvent: string): Promise<S> {
    this.socket = socket.on('error', (error) => {
      this.#socketError ??= error
      // A TLS alert does not close the socket by itself.
      if (!this.finished) socket.destroy()
    })
    return new Promise((resolve, reject) => {
      const onClose = (): void => reject(new Error('the socket was closed'))
      socket.on('error', reject).on('close', onClose)
      socket.once(readyEvent, () => resolve(socket.off('error', reject).off('close', onClose)))
    })
  }

  #explain(error: NodeJS.ErrnoException): ShotgunError {
    if (hasCode(error, 'protocol')) return error
    const cause: NodeJS.ErrnoException = this.#socketError ?? error
    const { origin, hops, socketPath } = this.#route
    const hop = this.#hop
    if (!hop && cause.code === 'ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL') {
      return new ShotgunError('protocol', `${origin.href} speaks none of the protocols offered; check protocols`, {
        cause,
      })
    }
    let where = socketPath === undefined ? '' : ` at ${socketPath}`
    if (hop) {
      const url = `${hop.speaks}${hop.secure ? 's' : ''}://${hostAndPort(hop)}`
      where = ` through proxy ${hops.indexOf(hop) + 1} of ${hops.length} (${url})`
    }
    const hidesAlert = cause.code === 'EPIPE' && origin.scheme === 'https' && !hop
    const hint = hidesAlert ? '; if it wants a client certificate, set tls.cert and tls.key' : ''
    const message = `Could not connect to ${origin.href}${where}: ${reasonOf(cause)}${hint}`
    return new ShotgunError('connect_failed', message, { cause, statusCode: (cause as ShotgunError).statusCode })
  }
}
