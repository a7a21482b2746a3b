import type { Duplex } from 'node:stream'
import { Connection } from '../connection/connection.js'
import { invalid } from '../errors.js'
import type { HeadOptions } from '../http/request.js'
import type { NodeClient } from './platform.js'
import type { SocketContext } from './socket/handshake.js'
import type { TunnelOptions } from './socket/raw.js'
import type { WebSocket, WebSocketOptions } from './socket/websocket-options.js'

/** A connection that can also hand out sockets. */
export class NodeConnection extends Connection {
  readonly #client: NodeClient

  constructor(client: NodeClient) {
    super(client)
    this.#client = client
  }

  /** Opens a WebSocket, on a socket of its own. */
  async websocket(path: string, options: WebSocketOptions = {}): Promise<WebSocket> {
    const { openWebSocket } = await import('./socket/websocket.js')
    return openWebSocket(this.#withSockets('websocket'), path, options)
  }

  /** Switches a socket of its own to another protocol, by HTTP/1.1 Upgrade. */
  async upgrade(path: string, protocol: string, options: HeadOptions = {}): Promise<Duplex> {
    const { upgrade } = await import('./socket/raw.js')
    return upgrade(this.#withSockets('upgrade'), path, protocol, options)
  }

  /** A socket to the origin, through any proxies, with TLS if the scheme is https. */
  async tunnel(options: TunnelOptions = {}): Promise<Duplex> {
    const { tunnel } = await import('./socket/raw.js')
    return tunnel(this.#withSockets('tunnel'), options)
  }

  #withSockets(call: string): SocketContext {
    if (!this.#client.sockets) throw invalid(`${call}() needs a socket, which a connection with fetch does not have`)
    return this.#client as SocketContext
  }
}
