import type { Context } from '../../http/context.js'
import type { Request } from '../../http/request.js'
import type { Flow, Receiver, SendOptions, Transport, TransportInfo } from '../../http/transport.js'
import { Dialler } from '../dial/socket-factory.js'
import { Dispatch } from './pooled-request.js'
import { Endpoint } from './origin-connector.js'
import type { Settings } from '../options.js'

/** The transport on Node's own sockets. */
export class SocketTransport implements Transport {
  readonly context: Omit<Context, 'transport'>
  readonly settings: Settings
  readonly dialler = new Dialler()
  /** The connection's own origin. */
  readonly home: Endpoint
  /** Where redirects have led, for as long as a socket to each is open. */
  #redirectTargets: Map<string, Endpoint> | undefined

  constructor(context: Omit<Context, 'transport'>, settings: Settings) {
    this.context = context
    this.settings = settings
    this.home = new Endpoint(this, context.origin)
  }

  send(request: Request, options: SendOptions, receiver: Receiver): Flow {
    return new Dispatch(this, request, options, receiver)
  }

  connect(): Promise<void> {
    return this.home.pool.connect()
  }

  info(): TransportInfo {
    const pools = this.#endpoints.map(({ pool }) => pool)
    return {
      protocol: this.home.pool.protocol!,
      connections: pools.reduce((sum, pool) => sum + pool.connections, 0),
      waiting: pools.reduce((sum, pool) => sum + pool.waiting, 0),
    }
  }

  stop(): void {
    for (const { pool } of this.#endpoints) pool.stopLending()
  }

  close(): Promise<void> {
    for (const { pool } of this.#endpoints) pool.close()
    return this.dialler.close()
  }

  endpointFor(origin: string): Endpoint {
    if (origin === this.context.origin) return this.home
    const endpoint = this.#redirectTargets?.get(origin) ?? new Endpoint(this, origin)
    ;(this.#redirectTargets ??= new Map()).set(origin, endpoint)
    return endpoint
  }

  onEndpointEmpty(endpoint: Endpoint): void {
    const { href } = endpoint.route.origin
    if (this.#redirectTargets?.get(href) === endpoint) this.#redirectTargets.delete(href)
  }

  get #endpoints(): Endpoint[] {
    return [this.home, ...(this.#redirectTargets?.values() ?? [])]
  }
}
