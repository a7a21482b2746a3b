// Serves prepared bytes, on HTTP/1.1 straight from the socket, so that the client is what gets measured.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import http2 from 'node:http2'
import net from 'node:net'
import tls from 'node:tls'
import { generate } from 'selfsigned'
import { batchOf, chunked, LOADS, REPLY_TOKENS } from './loads.js'

const HEAD = 'HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n'
const SMALL_BODY = '{"ok":true}'
const SMALL = Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${SMALL_BODY.length}\r\n\r\n${SMALL_BODY}`)
const TOKEN = `data: ${LOADS.tokens.data(0)}\n\n`

async function sendLoad(sink, frame, { load, count }) {
  const batch = batchOf(load, frame)
  for (let sent = 0; sent < count; sent += LOADS[load].distinct) if (!sink.write(batch)) await once(sink, 'drain')
}

/** An event each millisecond. */
function sendPaced(socket, count, textOf) {
  const sleeper = new Int32Array(new SharedArrayBuffer(4))
  const start = performance.now() + 100
  for (let sent = 0; sent < count; sent++) {
    // A timer cannot keep this pace, and nothing else is being served.
    Atomics.wait(sleeper, 0, 0, start + sent - performance.now())
    socket.write(chunked(textOf()))
  }
}

// Each live feed gets an event every 100 ms, a tenth of them at a time.
const liveGroups = Array.from({ length: 10 }, () => new Set())
const liveChunk = Buffer.from(chunked(TOKEN))
let [liveFeeds, liveTicks] = [0, 0]
setInterval(() => {
  for (const socket of liveGroups[liveTicks++ % 10]) socket.write(liveChunk)
}, 10)

/** The open requests of tabs. */
let tabFeeds = 0

/** The feed that tabs follow: 200 events of 1 KB a second. */
function sendToTab(stream) {
  const text = LOADS.sparse.data(0)
  const latest = () => Math.floor(performance.now() / 5)
  let sent = latest()
  const ticker = setInterval(() => {
    while (sent < latest()) stream.write(`id: ${++sent}\ndata: ${text}\n\n`)
  }, 20)
  tabFeeds++
  stream.on('close', () => {
    clearInterval(ticker)
    tabFeeds--
  })
}

/** The sockets that have come on HTTP/1.1. */
let accepted = 0

/** Tokens in five writes, the last of which tells that number. Then the mark, and the end of the body, each by itself. */
async function sendReply(socket) {
  const parts = Array(5).fill(chunked(TOKEN).repeat(REPLY_TOKENS / 5))
  parts[4] = chunked(TOKEN).repeat(REPLY_TOKENS / 5 - 1) + chunked(`data: ${JSON.stringify({ accepted })}\n\n`)
  for (const part of [...parts, chunked('data: [DONE]\n\n'), chunked('')]) {
    socket.write(part)
    await new Promise(setImmediate)
  }
}

const ROUTES = {
  '/reply': sendReply,
  '/idle': (socket) => socket.write(chunked(TOKEN)),
  '/load': (socket, job) => sendLoad(socket, chunked, job).catch(() => socket.destroy()),
  '/paced': (socket, { count }) => sendPaced(socket, count, () => TOKEN),
  // The time of the write, on a clock that processes share.
  '/times': (socket, { count }) => sendPaced(socket, count, () => `data: ${process.hrtime.bigint()}\n\n`),
  '/live'(socket) {
    const group = liveGroups[liveFeeds++ % 10].add(socket)
    socket.on('close', () => group.delete(socket))
  },
}

function serveHttp1(socket) {
  accepted++
  socket.on('error', () => {})
  socket.on('data', (request) => {
    // The body of a POST may come by itself.
    if (request[0] === '{'.charCodeAt(0)) return
    if (request.includes('GET /small ')) return socket.write(SMALL)
    const { pathname, searchParams } = new URL(String(request).split(' ')[1], 'http://server')
    if (!ROUTES[pathname])
      return socket.write('HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 0\r\n\r\n')
    socket.write(HEAD)
    ROUTES[pathname](socket, Object.fromEntries(searchParams))
  })
}

function serveHttp2(stream, headers) {
  const { pathname, searchParams } = new URL(headers[':path'], 'http://server')
  const type = { '/small': 'application/json', '/': 'text/html' }[pathname] ?? 'text/event-stream'
  stream.on('error', () => {}).respond({ 'content-type': type })
  if (pathname === '/small') stream.end(SMALL_BODY)
  else if (pathname === '/' || pathname === '/favicon.ico') stream.end()
  else if (pathname === '/tabs') sendToTab(stream)
  else if (pathname === '/tab-feeds') stream.end(String(tabFeeds))
  else if (pathname === '/idle') stream.write(TOKEN)
  else sendLoad(stream, String, Object.fromEntries(searchParams)).catch(() => stream.destroy())
}

async function listen(server, scheme) {
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening')
  return `${scheme}://127.0.0.1:${server.address().port}`
}

const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }]
const { private: key, cert } = await generate([{ name: 'commonName', value: 'bench' }], {
  keyType: 'ec',
  algorithm: 'sha256',
  extensions,
})
writeFileSync(process.argv[2], cert)

process.on('disconnect', () => process.exit())
process.send({
  http1: await listen(net.createServer({ noDelay: true }, serveHttp1), 'http'),
  http2: await listen(http2.createServer().on('stream', serveHttp2), 'http'),
  secureHttp1: await listen(tls.createServer({ key, cert, noDelay: true }, serveHttp1), 'https'),
  secureHttp2: await listen(http2.createSecureServer({ key, cert }).on('stream', serveHttp2), 'https'),
})
