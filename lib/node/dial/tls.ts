import { isIP, type Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import type { Protocol } from '../../http/transport.js'
import type { TlsOptions } from './tls-options.js'

type WithHandle = { _handle?: Record<'readStart' | 'readStop', (() => unknown) | undefined> }

/** Starts TLS on a socket. The module is loaded on first use. */
export function startTls(socket: Socket, host: string, options: TlsOptions, alpn: readonly Protocol[]): TLSSocket {
  const servername = options.servername ?? (isIP(host) ? undefined : host)
  const ALPNProtocols = alpn.length > 0 ? [...alpn] : undefined
  const secured = process.getBuiltinModule('node:tls').connect({ ...options, socket, host, servername, ALPNProtocols })
  // Over an HTTP/2 tunnel, Node's own would not reach the socket that keeps the process alive.
  if (Object.hasOwn(socket, 'ref')) Object.assign(secured, { ref: () => socket.ref(), unref: () => socket.unref() })
  if (process.versions.deno)
    secured.once('secureConnect', () => pauseTogether(secured as WithHandle, socket as WithHandle))
  return secured
}

/** Deno's TLS goes on reading into memory while it is paused, unless the socket beneath it is stopped too. */
function pauseTogether({ _handle: outer }: WithHandle, { _handle: inner }: WithHandle): void {
  for (const name of ['readStart', 'readStop'] as const) {
    const own = outer?.[name]
    if (!own) continue
    outer[name] = () => {
      inner?.[name]?.()
      return own.call(outer)
    }
  }
}
