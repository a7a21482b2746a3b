import type { Socket } from 'node:net'
import { SocksClient } from 'socks'
import { messageOf } from '../../errors.js'
import { noop } from '../../util/async.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import type { Address } from '../../http/origin.js'
import type { Hop } from './proxy-route.js'

/** Asks the SOCKS5 proxy at the other end of `socket` to connect it to `target`. */
export async function tunnel(socket: Socket, { host, port, credentials }: Hop, target: Address): Promise<void> {
  await SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: { type: 5, host, port, userId: credentials?.username, password: credentials?.password },
    destination: { host: target.host, port: target.port },
    // The dialler keeps the time.
    timeout: LONGEST_DELAY,
  }).catch((error: unknown) => {
    // Not passed on as a cause: the library's errors carry the password.
    throw new Error(messageOf(error))
  })

  // On the next turn the library emits the bytes that followed its handshake and lets the socket flow,
  // whoever is listening. A 'readable' listener holds the flow while they are put back.
  const putBack = (earlyBytes: Buffer): void => socket.unshift(earlyBytes)
  socket.on('readable', noop).on('data', putBack)
  await new Promise(setImmediate)
  socket.off('data', putBack).off('readable', noop)
  await new Promise((resolve) => process.nextTick(resolve))
}
