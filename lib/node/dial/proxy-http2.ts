import type { Socket } from 'node:net'
import { basicAuthorization } from '../../http/origin.js'
import { hostAndPort, type Address } from './address.js'
import { startSession } from '../http2/session.js'
import { Relay } from '../http2/relay.js'
import { refusal } from './proxy-connect.js'
import type { Hop } from './proxy-route.js'

/** Asks the HTTP/2 proxy at the other end of `socket` for a CONNECT stream to `target`, which then serves as a socket. */
export function tunnel(socket: Socket, hop: Hop, target: Address): Promise<Socket> {
  const { session, wire, destroy } = startSession(socket, `https://${hostAndPort(hop)}`, false)
  const stream = session.request({
    ':method': 'CONNECT',
    ':authority': hostAndPort(target),
    ...(hop.credentials && { 'proxy-authorization': basicAuthorization(hop.credentials) }),
  })
  const tunnel = new Relay(stream).on('close', destroy)
  // Node ends a stream whose session is lost as if the far side had, which would make a cut body look whole.
  wire.prependListener('close', () => stream.destroy(new Error('the proxy closed the connection')))
  return new Promise((resolve, reject) => {
    stream.on('error', reject).on('close', () => reject(new Error('it closed the stream')))
    stream.on('response', ({ ':status': statusCode = 0 }) => {
      if (statusCode >= 300) return reject(refusal(statusCode))
      resolve(Object.assign(tunnel, { ref: () => socket.ref(), unref: () => socket.unref() }) as unknown as Socket)
    })
  })
}
