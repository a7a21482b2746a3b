import { setImmediate } from 'node:timers'
import type { TLSSocket } from 'node:tls'
import { ShotgunError } from '../../errors.js'
import type { Protocol } from '../../http/transport.js'
import { noop } from '../../util/async.js'
import type { Route } from '../dial/connect-attempt.js'
import type { SocketFactory } from '../dial/socket-factory.js'
import { afterPoll } from '../runtime.js'
import type { HttpConnection, ConnectionOwner } from './http-connection.js'

const loadHttp1 = (): Promise<typeof import('../http1/http1-connection.js')> => import('../http1/http1-connection.js')

/** Dials, and speaks whichever of `protocols` the server chose. Without TLS there is no choosing. */
export function openConnection(
  socketFactory: SocketFactory,
  route: Route,
  protocols: readonly Protocol[],
  owner: ConnectionOwner,
): Promise<HttpConnection> {
  const { origin, settings } = route
  const speaksHttp1 = protocols.includes('http/1.1')
  const purpose = { alpn: protocols, mayForward: speaksHttp1 && origin.scheme === 'http', mayShareReads: speaksHttp1 }
  const connection = socketFactory.dial<HttpConnection>(route, purpose, async (opened) => {
    const { socket } = opened
    const choseHttp2 = origin.scheme === 'https' && (socket as TLSSocket).alpnProtocol === 'h2'
    if (!choseHttp2 && !speaksHttp1 && origin.scheme === 'https') {
      throw new ShotgunError('protocol', `${origin.href} does not offer HTTP/2; add 'http/1.1' to protocols`)
    }
    const loaded = await (speaksHttp1 && !choseHttp2 ? loadHttp1() : import('../http2/http2-connection.js'))
    // TLS 1.3 refuses a client after the handshake. A write to a socket that is closed by then would hide the alert.
    if (origin.scheme === 'https') await new Promise<void>(afterPoll)
    if (socket.destroyed) throw socket.errored ?? new Error('the socket was closed')
    return 'Http1Connection' in loaded
      ? new loaded.Http1Connection(opened, route, owner)
      : loaded.Http2Connection.open(opened, origin, settings, owner)
  })
  // undici is loaded while the dial is under way, which is only from the next turn on.
  if (speaksHttp1) setImmediate(() => void loadHttp1().catch(noop))
  return connection
}
