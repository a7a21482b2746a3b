import type { TLSSocket } from 'node:tls'
import { ShotgunError } from '../errors.js'
import type { Dialler, Route } from './dial/dialler.js'
import { Http1Link } from './http1/link.js'
import type { Link, LinkOwner, LinkSettings, Protocol } from './link.js'

/** Dials, and speaks whichever of `protocols` the server chose. Without TLS there is no choosing. */
export function openLink(
  dialler: Dialler,
  route: Route,
  protocols: readonly Protocol[],
  settings: LinkSettings,
  owner: LinkOwner,
): Promise<Link> {
  const { origin } = route
  return dialler.dial<Link>(route, protocols, async (socket) => {
    const choseHttp2 = (socket as TLSSocket).alpnProtocol === 'h2'
    if (!choseHttp2 && protocols.includes('http/1.1')) return new Http1Link(socket, settings, owner)
    if (!choseHttp2 && origin.scheme === 'https') {
      throw new ShotgunError('protocol', `${origin.href} does not offer HTTP/2; add 'http/1.1' to protocols`)
    }
    const { Http2Link } = await import('./http2/link.js')
    if (socket.destroyed) throw socket.errored ?? new Error('the socket was closed')
    return Http2Link.open(socket, origin, settings, owner)
  })
}
