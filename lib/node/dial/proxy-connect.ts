import type { Socket } from 'node:net'
import { ShotgunError } from '../../errors.js'
import { basicAuthorization } from '../../http/origin.js'
import { nodeHttp } from '../runtime.js'
import { hostAndPort, type Address } from './address.js'
import type { Hop } from './proxy-route.js'

/** Asks the HTTP proxy at the other end of `socket` to connect it to `target`. */
export function tunnel(socket: Socket, { credentials }: Hop, target: Address): Promise<Socket> {
  const authority = hostAndPort(target)
  const headers = {
    Host: authority,
    Connection: 'keep-alive',
    ...(credentials && { 'Proxy-Authorization': basicAuthorization(credentials) }),
  }
  return new Promise((resolve, reject) => {
    nodeHttp()
      .request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket })
      .on('error', (error) => reject(new Error(error.message)))
      .on('connect', ({ statusCode = 0 }, _, earlyBytes) => {
        if (statusCode < 200 || statusCode >= 300) return reject(refusal(statusCode))
        socket.unshift(earlyBytes)
        resolve(socket)
      })
      .end()
  })
}

export function refusal(statusCode: number): ShotgunError {
  const hint = statusCode === 407 ? '; check the credentials in its URL' : ''
  return new ShotgunError('connect_failed', `it refused with status ${statusCode}${hint}`, { statusCode })
}
