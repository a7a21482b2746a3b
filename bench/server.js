// Serves prepared bytes, on HTTP/1.1 straight from the socket, so that the client is what gets measured.
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { LOADS } from './loads.js'

const HEAD = 'HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n'
const SMALL_BODY = '{"ok":true}'
const SMALL = Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${SMALL_BODY.length}\r\n\r\n${SMALL_BODY}`)
const GREETING = 'data: hello\n\n'

const chunked = (text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`

async function sendLoad(socket, { load, count, size }) {
  const { distinct, id, data } = LOADS[load]
  const blockAt = (index) => `${id ? `id: ${id(index)}\n` : ''}data: ${data(index, size && Number(size))}\n\n`
  const batch = Buffer.from(Array.from({ length: distinct }, (_, index) => chunked(blockAt(index))).join(''))
  for (let sent = 0; sent < count; sent += distinct) if (!socket.write(batch)) await once(socket, 'drain')
  socket.end('0\r\n\r\n')
}

/** An event each millisecond, holding the time of its write on a clock that processes share. */
function sendTimes(socket, { count }) {
  const sleeper = new Int32Array(new SharedArrayBuffer(4))
  const start = performance.now() + 200
  for (let sent = 0; sent < count; sent++) {
    // A timer cannot keep this pace, and nothing else is being served.
    Atomics.wait(sleeper, 0, 0, start + sent - performance.now())
    socket.write(chunked(`data: ${process.hrtime.bigint()}\n\n`))
  }
}

const http1Server = net.createServer({ noDelay: true }, (socket) => {
  socket.on('error', () => {})
  socket.on('data', (request) => {
    if (request.includes('GET /small ')) return socket.write(SMALL)
    const { pathname, searchParams } = new URL(String(request).split(' ')[1], 'http://server')
    if (pathname === '/idle') return socket.write(HEAD + chunked(GREETING))
    socket.write(HEAD)
    if (pathname === '/times') sendTimes(socket, Object.fromEntries(searchParams))
    else sendLoad(socket, Object.fromEntries(searchParams)).catch(() => socket.destroy())
  })
})

const http2Server = http2.createServer().on('stream', (stream, headers) => {
  const small = headers[':path'] === '/small'
  stream.on('error', () => {}).respond(small ? {} : { 'content-type': 'text/event-stream' })
  if (small) stream.end(SMALL_BODY)
  else stream.write(GREETING)
})

async function listen(server) {
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening')
  return `http://127.0.0.1:${server.address().port}`
}

process.on('disconnect', () => process.exit())
process.send({ http1: await listen(http1Server), http2: await listen(http2Server) })
