import { isIP, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { ConnectionOptions, TLSSocket } from 'node:tls'
import { messageOf, ShotgunError } from '../../errors.js'
import type { Protocol } from '../../http/transport.js'
import { Relay } from '../transport/relay.js'

/** Node's TLS options, less those that say where to connect. */
export type TlsOptions = Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket' | 'ALPNProtocols'>

/** Reads the keys and certificates once, for all the sockets that will use them. */
export function prepareTls(options: TlsOptions): TlsOptions {
  try {
    const secureContext = options.secureContext ?? process.getBuiltinModule('node:tls').createSecureContext(options)
    return { ...options, secureContext }
  } catch (cause) {
    throw new ShotgunError('invalid_argument', `tls is not usable: ${reasonOf(cause as Error)}`, { cause })
  }
}

/** Starts TLS on a socket. The module is loaded on first use. */
export function startTls(socket: Socket, host: string, options: TlsOptions, alpn: readonly Protocol[]): TLSSocket {
  const servername = options.servername ?? (isIP(host) ? undefined : host)
  const ALPNProtocols = alpn.length > 0 ? [...alpn] : undefined
  const connect = (beneath: Duplex): TLSSocket =>
    process.getBuiltinModule('node:tls').connect({ ...options, socket: beneath, host, servername, ALPNProtocols })
  if (!process.versions.deno) return connect(socket)

  // Deno's TLS goes on reading into memory while it is paused, unless it reads from a stream that is paused too.
  const relay = new Relay(socket)
  return connect(relay)
    .on('pause', () => relay.pause())
    .on('resume', () => relay.resume())
}

/** For a proxy or a redirect's target: whom to trust, without the origin's name or our identity. */
export function trustOnly({ ca, crl, rejectUnauthorized, minVersion, maxVersion, ciphers }: TlsOptions): TlsOptions {
  return { ca, crl, minVersion, maxVersion, ciphers, ...(rejectUnauthorized !== undefined && { rejectUnauthorized }) }
}

/** An error's message, and which option to look at. OpenSSL's own is a line of file names around a short reason. */
export function reasonOf(error: NodeJS.ErrnoException & { library?: string; reason?: string }): string {
  return ((error.library && error.reason) || messageOf(error)) + hintFor(String(error.code))
}

function hintFor(code: string): string {
  if (/^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(code)) {
    return '; the server does not seem to speak TLS, so check the scheme'
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return '; check the host, or set tls.servername'
  if (code.endsWith('ALERT_CERTIFICATE_REQUIRED')) return '; set tls.cert and tls.key'
  return /SELF_SIGNED|UNABLE_TO_/.test(code) ? '; to trust a private CA, set tls.ca' : ''
}
