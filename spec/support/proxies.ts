import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import tls from 'node:tls'
import { serverIdentity } from './certificates.js'
import { listen } from './servers.js'

export const PASSWORD = 'sec@ret'

/** Joins the two, and sends `greeting` together with whatever the far side says first, as a busy proxy would. */
function splice(near, host, port, greeting, refusal) {
  const far = net.connect(port, host)
  near.on('close', () => far.destroy())
  far.on('error', () => near.end(refusal))
  far.on('connect', () =>
    setTimeout(() => {
      near.write(Buffer.concat([Buffer.from(greeting), far.read() ?? Buffer.alloc(0)]))
      near.pipe(far).pipe(near)
    }, 2),
  )
}

function connectProxy(server, targets) {
  return server.on('connect', (request, socket) => {
    socket.on('error', () => {})
    if (request.headers['proxy-authorization'] !== `Basic ${btoa(`user:${PASSWORD}`)}`)
      return socket.end('HTTP/1.1 407 No\r\n\r\n')
    const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(request.url)
    targets.push(Number(port))
    splice(socket, host, port, 'HTTP/1.1 200 OK\r\n\r\n', 'HTTP/1.1 502 Bad Gateway\r\n\r\n')
  })
}

function http2Proxy(targets) {
  return http2.createSecureServer(serverIdentity).on('stream', (stream, headers) => {
    stream.on('error', () => {})
    if (headers['proxy-authorization'] !== `Basic ${btoa(`user:${PASSWORD}`)}`)
      return stream.respond({ ':status': 407 }, { endStream: true })
    const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(headers[':authority'])
    const far = net.connect(Number(port), host, () => {
      if (stream.destroyed) return
      stream.respond()
      stream.pipe(far).pipe(stream)
    })
    targets.push(Number(port))
    stream.on('close', () => far.destroy())
    far.on('error', () =>
      stream.headersSent || stream.destroyed
        ? stream.destroy()
        : stream.respond({ ':status': 502 }, { endStream: true }),
    )
  })
}

function socksProxy(targets, createServer) {
  const reply = (code) => [5, code, 0, 1, 0, 0, 0, 0, 0, 0]
  async function serve(socket) {
    const read = async () => (await once(socket, 'data'))[0]
    await read()
    socket.write(Buffer.of(5, 2))
    if (!String(await read()).endsWith(PASSWORD)) return socket.end(Buffer.of(1, 1))
    socket.write(Buffer.of(1, 0))
    const request = await read()
    const address = request.subarray(4, -2)
    const host = {
      1: address.join('.'),
      3: String(address.subarray(1)),
      4: address.toString('hex').match(/..../g)?.join(':'),
    }[request[3]]
    targets.push(request.readUInt16BE(request.length - 2))
    splice(socket, host, targets.at(-1), reply(0), Buffer.from(reply(5)))
  }
  return createServer({ ...serverIdentity, allowHalfOpen: true }, (socket) =>
    serve(socket.on('error', () => {})).catch(() => socket.destroy()),
  )
}

/** A proxy that needs a password, and keeps the ports that it was asked for. */
export async function serveProxy(kind) {
  const targets = []
  const create = {
    http: () => connectProxy(http.createServer(), targets),
    https: () => connectProxy(https.createServer({ ...serverIdentity, allowHalfOpen: true }), targets),
    h2: () => http2Proxy(targets),
    socks5: () => socksProxy(targets, net.createServer),
    socks5s: () => socksProxy(targets, tls.createServer),
  }
  const proxy = await listen(create[kind](), kind === 'h2' ? 'https' : kind)
  return { ...proxy, targets, url: proxy.url.replace('//', `//user:${encodeURIComponent(PASSWORD)}@`) }
}
