// SOCKS5 (RFC 1928), with a user name and password (RFC 1929).
import { isIPv4, isIPv6, type Socket } from 'node:net'
import type { Address } from './address.js'
import type { Hop } from './proxy-route.js'

const VERSION = 5
const PASSWORD_VERSION = 1
const CONNECT = 1
const METHOD = { none: 0, password: 2, noneAcceptable: 0xff }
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
  if (method === METHOD.noneAcceptable) {
    throw new Error(
      credentials
        ? 'it accepts neither a password nor a client without one'
        : 'Authentication is needed; give the credentials in its URL',
    )
  }
  if (!methods.includes(method!)) throw malformed(`it chose method ${method}, which was not offered`)
  if (credentials && method === METHOD.password) {
    const login = [PASSWORD_VERSION, ...withLength(credentials.username), ...withLength(credentials.password)]
    const [loginVersion, status] = await ask(login, 2)
    // Some proxies give the version of SOCKS here.
    if (loginVersion !== PASSWORD_VERSION && loginVersion !== VERSION) throw malformed(`version ${loginVersion}`)
    if (status !== 0) throw new Error('Authentication failed; check the credentials in its URL')
  }

  const [replyVersion, reply] = await ask([VERSION, CONNECT, 0, ...addressOf(host), port >> 8, port & 0xff], 2)
  if (replyVersion !== VERSION) throw malformed(`version ${replyVersion}`)
  if (reply !== 0) throw new Error(`it refused with ${REPLIES[reply!] ?? `code ${reply}`}`)
  await skipBoundAddress(socket)
  // Lets the socket notice that nobody is waiting to read, so that it can flow again.
  await new Promise((resolve) => process.nextTick(resolve))
  return socket
}

/** The rest of a reply: a reserved byte, and the proxy's own address and port. */
async function skipBoundAddress(socket: Socket): Promise<void> {
  const [reserved, type] = await read(socket, 2)
  if (reserved !== 0) throw malformed('its reserved byte is not 0')
  if (type === ADDRESS.ipv4) await read(socket, 4 + 2)
  else if (type === ADDRESS.ipv6) await read(socket, 16 + 2)
  else if (type === ADDRESS.name) await read(socket, (await read(socket, 1))[0]! + 2)
  else throw malformed(`address type ${type}`)
}

function malformed(detail: string): Error {
  return new Error(`its reply is not valid SOCKS5 (${detail})`)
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
