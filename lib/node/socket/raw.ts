import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { CancellableCall } from '../../http/cancellable-call.js'
import { isToken } from '../../http/headers.js'
import { HEAD_CHECKS, type HeadOptions } from '../../http/request.js'
import { checkOptions, must } from '../../util/checks.js'
import { nodeHttp } from '../runtime.js'
import { Handshake, type SocketContext } from './handshake.js'

export type TunnelOptions = Pick<HeadOptions, 'signal'>

const aProtocol = must(
  "a name with an optional version, such as 'irc' or 'irc/6.9'",
  (value) => typeof value === 'string' && value.split('/').every(isToken),
)

export function upgrade(context: SocketContext, path: string, protocol: string, options: HeadOptions): Promise<Duplex> {
  aProtocol(protocol, 'protocol')
  checkOptions(options, HEAD_CHECKS)
  const handshake = new Handshake<Duplex>(context, path, options)
  return handshake.run((socket) => {
    const outgoing = nodeHttp().request({
      createConnection: () => socket,
      headers: { Connection: 'Upgrade', Upgrade: protocol },
    })
    outgoing.on('upgrade', (_response, _socket, earlyBytes) => {
      socket.unshift(earlyBytes)
      handshake.call.resolve(handOver(context, socket))
    })
    handshake.send(outgoing)
  })
}

export function tunnel(context: SocketContext, options: TunnelOptions): Promise<Duplex> {
  checkOptions(options, { signal: HEAD_CHECKS.signal })
  const { socketFactory, home } = context.sockets
  const { route } = home
  const dialling = new AbortController()
  // The dial has a limit of its own.
  const call = new CancellableCall<Duplex>(
    context,
    { ...options, timeout: Infinity },
    () => route.origin.href,
    (error) => error && dialling.abort(),
  )
  socketFactory
    .dial(route, { alpn: [] }, ({ socket }) => handOver(context, socket), dialling.signal)
    .then(
      (socket) => call.resolve(socket),
      (error: Error) => call.reject(error),
    )
  return call.promise
}

/** The caller has the socket, but `shutdown()` waits for it and `close()` ends it. */
function handOver({ tasks }: SocketContext, socket: Socket): Duplex {
  return socket.on('close', tasks.add({ close: () => void socket.destroy() }))
}
