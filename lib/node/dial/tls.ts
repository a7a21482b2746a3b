import { isIP, type Socket } from 'node:net'
import { connect, createSecureContext, type ConnectionOptions, type TLSSocket } from 'node:tls'
import { messageOf, ShotgunError } from '../../errors.js'
import type { Protocol } from '../link.js'

/** Node's TLS options, less those that say where to connect. */
export type TlsOptions = Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket' | 'ALPNProtocols'>

/** Reads the keys and certificates once, for all the sockets that will use them. */
export function prepareTls(options: TlsOptions): TlsOptions {
  try {
    return { ...options, secureContext: options.secureContext ?? createSecureContext(options) }
  } catch (cause) {
    throw new ShotgunError('invalid_argument', `tls is not usable: ${messageOf(cause)}`, { cause })
  }
}

/** For a proxy or a redirect's target: whom to trust, without the origin's name or our identity. */
export function trustOnly({ ca, crl, rejectUnauthorized, minVersion, maxVersion, ciphers }: TlsOptions): TlsOptions {
  return { ca, crl, minVersion, maxVersion, ciphers, ...(rejectUnauthorized !== undefined && { rejectUnauthorized }) }
}

export function startTls(socket: Socket, host: string, options: TlsOptions, alpn: readonly Protocol[]): TLSSocket {
  const servername = options.servername ?? (isIP(host) ? undefined : host)
  return connect({ ...options, socket, host, servername, ALPNProtocols: alpn.length > 0 ? [...alpn] : undefined })
}

/** Which option to look at after a failed handshake. */
export function tlsHint({ code = '' }: NodeJS.ErrnoException): string {
  if (code === 'ERR_SSL_WRONG_VERSION_NUMBER') return '; the server does not seem to speak TLS, so check the scheme'
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return '; check the host, or set tls.servername'
  return /SELF_SIGNED|UNABLE_TO_/.test(code) ? '; to trust a private CA, set tls.ca' : ''
}
