import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { basicAuthorization } from '../../http/origin.js'
import { watchData } from '../http2/end-of-data.js'
import { startSession } from '../http2/session.js'
import { Relay } from '../transport/relay.js'
import { hostAndPort, type Address } from './address.js'
import { refusal } from './proxy-connect.js'
import type { Hop } from './proxy-route.js'

/** Asks the HTTP/2 proxy at the other end of `socket` for a CONNECT stream to `target`, which then serves as a socket. */
export function tunnel(socket: Socket, hop: Hop, target: Address): Promise<Socket> {
  const { session, destroy } = startSession(socket, `https://${hostAndPort(hop)}`, false)
  const stream = session.request({
    ':method': 'CONNECT',
    ':authority': hostAndPort(target),
    ...(hop.credentials && { 'proxy-authorization': basicAuthorization(hop.credentials) }),
  })
  let ended = false
  watchData(stream, { onEnd: (whole) => (ended ||= whole) })
  const tunnel = new Relay(stream, () => (ended ? undefined : new Error('the proxy cut the tunnel'))).on(
    'close',
    destroy,
  )
  return new Promise((resolve, reject) => {
    stream.on('error', reject).on('close', () => reject(new Error('it closed the stream')))
    stream.on('response', ({ ':status': statusCode = 0 }) => {
      if (statusCode >= 300) return reject(refusal(statusCode))
      resolve(tunnel as Duplex as Socket)
    })
  })
}
