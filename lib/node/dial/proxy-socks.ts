// SOCKS5 (RFC 1928), with a user name and password (RFC 1929).
import { isIPv4, isIPv6, type Socket } from 'node:net'
import type { Address } from './address.js'
import type { Hop } from './proxy-route.js'

const VERSION = 5
const CONNECT = 1
const METHOD = { none: 0, password: 2 }
const ADDRESS = { ipv4: 1, name: 3, ipv6: 4 }
const REPLIES = [
  'Granted',
  'Failure',
  'NotAllowed',
  'NetworkUnreachable',
  'HostUnreachable',
  'ConnectionRefused',
  'TTLExpired',
  'CommandNotSupported',
  'AddressNotSupported',
]

/** Asks the SOCKS5 proxy at the other end of `socket` to connect it to `target`. */
export async function tunnel(socket: Socket, { credentials }: Hop, { host, port }: Address): Promise<Socket> {
  const ask = (bytes: number[], answerLength: number): Promise<Buffer> => {
    socket.write(Buffer.from(bytes))
    return read(socket, answerLength)
  }

  const methods = credentials ? [METHOD.none, METHOD.password] : [METHOD.none]
  const [version, method] = await ask([VERSION, methods.length, ...methods], 2)
  if (version !== VERSION) throw new Error('it does not speak SOCKS5')
  if (!methods.includes(method!)) throw new Error('Authentication is needed; give the credentials in its URL')
  if (credentials && method === METHOD.password) {
    const [, status] = await ask([1, ...withLength(credentials.username), ...withLength(credentials.password)], 2)
    if (status !== 0) throw new Error('Authentication failed; check the credentials in its URL')
  }

  const [, reply = 0] = await ask([VERSION, CONNECT, 0, ...addressOf(host), port >> 8, port & 0xff], 2)
  if (reply !== 0) throw new Error(`it refused with ${REPLIES[reply] ?? `code ${reply}`}`)
  // The rest is the proxy's own address and port, of which this reads the first byte.
  const [, type, first = 0] = await read(socket, 3)
  await read(socket, (type === ADDRESS.ipv4 ? 3 : type === ADDRESS.ipv6 ? 15 : first) + 2)
  // Lets the socket notice that nobody is waiting to read, so that it can flow again.
  await new Promise((resolve) => process.nextTick(resolve))
  return socket
}

function withLength(text: string): number[] {
  const bytes = Buffer.from(text)
  if (bytes.length > 0xff) throw new Error('the host name is too long for SOCKS5')
  return [bytes.length, ...bytes]
}

function addressOf(host: string): number[] {
  if (isIPv4(host)) return [ADDRESS.ipv4, ...host.split('.').map(Number)]
  if (!isIPv6(host)) return [ADDRESS.name, ...withLength(host)]
  // It comes from a URL, which writes it as hexadecimal groups only.
  const [before = [], after = []] = host.split('::').map((part) => (part ? part.split(':') : []))
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after]
  return [ADDRESS.ipv6, ...Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')]
}

/** Takes exactly so many bytes, and leaves what follows them in the socket. */
function read(socket: Socket, length: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const attempt = (): void => {
      const bytes = socket.read(length) as Buffer | null
      if (!bytes && !socket.destroyed && !socket.readableEnded) return
      socket.off('readable', attempt).off('end', attempt).off('close', attempt)
      if (bytes?.length === length) resolve(bytes)
      else reject(socket.errored ?? new Error('it closed the socket'))
    }
    socket.on('readable', attempt).on('end', attempt).on('close', attempt)
    attempt()
  })
}
