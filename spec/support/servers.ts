import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import { open } from '../../lib/index.js'
import { ca, serverIdentity } from './certificates.js'
import { afterTest } from './cleanup.js'

function transport(name, scheme, protocol, createServer, options) {
  return {
    name,
    protocol,
    options,
    /** False over fetch, which hides trailers, 1xx responses and the sockets themselves. */
    ownSockets: !options.fetch,
    itOnSockets: (title, test) => options.fetch || it(title, test),
    /** Starts a server that keeps a record of its requests. */
    async serve(handler, serverOptions = {}, address = undefined) {
      const requests = []
      const server = createServer(serverOptions, (request, response) => {
        requests.push(request)
        request.on('error', () => {})
        handler(request, response, requests.length)
      })
      server.keepAliveTimeout = 60_000
      const listening = await listen(server, scheme, address)
      const connect = (more = {}) => connectTo(listening.url, { ...options, ...more })
      return Object.assign(listening, { requests, connect })
    },
    /** Starts a server and connects to it. */
    async setUp(handler, connectionOptions = {}, serverOptions = {}) {
      const server = await this.serve(handler, serverOptions)
      return { server, conn: await server.connect(connectionOptions) }
    },
  }
}

const secure = (create) => (options, handler) => create({ ...serverIdentity, ...options }, handler)

export const HTTP1 = transport('HTTP/1.1', 'http', 'http/1.1', http.createServer, {})
export const HTTPS = transport('HTTPS', 'https', 'http/1.1', secure(https.createServer), { tls: { ca } })
export const H2C = transport('HTTP/2 without TLS', 'http', 'h2', http2.createServer, { protocols: ['h2'] })
export const H2 = transport('HTTP/2', 'https', 'h2', secure(http2.createSecureServer), { tls: { ca } })

export const FETCH = transport('fetch', 'http', 'http/1.1', http.createServer, { fetch })

export const SOCKETS = [HTTP1, HTTPS, H2C, H2]

/** Defines the same specs once for each transport. */
export function overEachTransport(title, define, transports = [...SOCKETS, FETCH]) {
  for (const each of transports) describe(`${title} over ${each.name}`, () => define(each))
}

export async function connectTo(...args) {
  const conn = await open(...args)
  afterTest(() => conn.close())
  return conn
}

export async function listen(server, scheme = 'http', address = { host: '127.0.0.1', port: 0 }) {
  const sockets = new Set()
  const listening = {
    server,
    sockets,
    accepted: 0,
    port: 0,
    url: `${scheme}://localhost`,
    dropAll() {
      for (const socket of sockets) socket.destroy()
    },
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve))
      listening.dropAll()
      await closed
    },
    async start() {
      await once(
        server.listen({ ...address, ...(listening.port && { port: listening.port }), backlog: 4096 }),
        'listening',
      )
    },
  }
  server.on('connection', (socket) => {
    listening.accepted++
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
  })
  await listening.start()
  afterTest(listening.stop)
  if (address.path) return listening
  const { port } = server.address()
  return Object.assign(listening, {
    port,
    url: `${scheme}://${net.isIPv6(address.host) ? `[${address.host}]` : address.host}:${port}`,
  })
}

/** A TCP server that calls `answer` for each read. */
export function serveRaw(answer) {
  return listen(net.createServer((socket) => socket.on('data', (data) => answer(socket, data.toString('latin1')))))
}

/** A server that accepts and says nothing. */
export const serveSilence = () => serveRaw(() => {})

/** A server that has stopped, and can be started again on its port. */
export async function stoppedServer(over = HTTP1, handler = (_, response) => response.end('up')) {
  const server = await over.serve(handler)
  await server.stop()
  return server
}

/** Sends the head of an event stream, and any text. */
export function feed(response, text = '', headers = {}) {
  response.writeHead(200, { 'content-type': 'text/event-stream', ...headers })
  if (text.length > 0) response.write(text)
  else response.flushHeaders()
  return response
}

/** Ends a response as a failure does, after `last` has been sent. */
export function cut(response, last = '') {
  response.write(last, () => (response.stream ? response.stream.destroy(new Error('cut')) : response.destroy()))
}

/** Sends a TCP reset. On a socket that is already closing, Node's call would leave a handle that never closes. */
export function reset(socket) {
  if (socket.destroyed || socket.writableEnded) socket.destroy()
  else socket.resetAndDestroy()
}

/** The events after the request's Last-Event-ID, up to `last`. */
export const resumed = (request, last) => numbered(Number(request.headers['last-event-id'] ?? 0) + 1, last)

/** Writes as fast as the client reads, and counts. */
export function flood(response, chunkAt, count) {
  const progress = { sent: 0 }
  const write = () => {
    while (progress.sent < count) {
      if (!response.write(chunkAt(progress.sent++))) return response.once('drain', write)
    }
    response.end()
  }
  write()
  return progress
}

/** Answers with a description of the request. */
export function echo(request, response) {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', () => {
    const { method, url, headers, rawHeaders } = request
    response.end(JSON.stringify({ method, url, headers, rawHeaders, body: Buffer.concat(chunks).toString() }))
  })
}

export const numbered = (from, to) =>
  Array.from({ length: to - from + 1 }, (_, index) => `id: ${from + index}\ndata: ${from + index}\n\n`).join('')
