import type { Sockets, SocketsInfo } from '../../connection/client.js'
import type { Context } from '../../http/context.js'
import type { Request } from '../../http/request.js'
import type { Flow, Receiver, SendOptions, Transport } from '../../http/transport.js'
import { SocketFactory } from '../dial/socket-factory.js'
import type { Settings } from '../options.js'
import type { Pool } from '../pool/pool.js'
import { OriginConnector, type ConnectorOwner } from './origin-connector.js'
import { PooledRequest, type PoolFinder } from './pooled-request.js'

/** The transport on Node's own sockets. */
export class SocketTransport implements Transport, Sockets, ConnectorOwner, PoolFinder {
  context: Omit<Context, 'transport'>
  readonly settings: Settings
  readonly socketFactory = new SocketFactory()
  /** The connection's own origin. */
  readonly home: OriginConnector
  /** Where redirects have led, for as long as a socket to each is open. */
  readonly #redirectTargets = new Map<string, OriginConnector>()

  constructor(context: Omit<Context, 'transport'>, settings: Settings) {
    this.context = context
    this.settings = settings
    this.home = new OriginConnector(this, context.origin)
  }

  send(request: Request, options: SendOptions, receiver: Receiver): Flow {
    return new PooledRequest(this, request, options, receiver)
  }

  connect(): Promise<void> {
    return this.home.pool.connect()
  }

  info(): SocketsInfo {
    const pools = this.#connectors.map(({ pool }) => pool)
    return {
      protocol: this.home.pool.protocol!,
      connections: pools.reduce((sum, pool) => sum + pool.connections, 0),
      waiting: pools.reduce((sum, pool) => sum + pool.waiting, 0),
    }
  }

  /** Whether it is dialling an origin that it has not reached yet. */
  get isConnecting(): boolean {
    return this.#connectors.some(({ pool }) => pool.dialling > 0 && pool.connections === 0)
  }

  stop(): void {
    for (const { pool } of this.#connectors) pool.stopLending()
  }

  close(): Promise<void> {
    for (const { pool } of this.#connectors) pool.close()
    return this.socketFactory.close()
  }

  poolFor(origin: string): Pool {
    if (origin === this.context.origin) return this.home.pool
    const connector = this.#redirectTargets.get(origin) ?? new OriginConnector(this, origin)
    this.#redirectTargets.set(origin, connector)
    return connector.pool
  }

  onConnectorEmpty(connector: OriginConnector): void {
    const { href } = connector.route.origin
    if (this.#redirectTargets.get(href) === connector) this.#redirectTargets.delete(href)
  }

  get #connectors(): OriginConnector[] {
    return [this.home, ...this.#redirectTargets.values()]
  }
}
