import type { ConnectionOptions } from 'node:tls'
import { messageOf, ShotgunError } from '../../errors.js'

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
