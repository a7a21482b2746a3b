// To be bundled. It uses parts that are loaded late: undici, ws and the checkpoint file.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Observable, take } from 'rxjs'
import { fileCheckpoint, open } from 'shotgun-sse'

function acceptWebSocket({ headers }, socket) {
  const accept = createHash('sha1').update(`${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
  const fields = `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept.digest('base64')}`
  socket.on('error', () => {}).on('end', () => socket.destroy())
  socket.resume().write(`HTTP/1.1 101 Switching Protocols\r\n${fields}\r\n\r\n`)
}

async function main() {
  const server = createServer((_, response) => response.end('id: 1\ndata: hello\n\n'))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const conn = await open('127.0.0.1', server.address().port)
  const checkpoint = fileCheckpoint('checkpoint.json')
  const feed = conn.sse('/', { checkpoint }).pipe(take(1))
  assert.ok(feed instanceof Observable)
  await feed.forEach(({ data }) => assert.equal(data, 'hello'))
  assert.equal(await checkpoint.load(), '1')
  await assert.rejects(conn.websocket('/'), { code: 'http_status' })
  server.on('upgrade', acceptWebSocket)
  // Long enough for ws to use its optional add-on, if it believed that it had found that.
  await (await conn.websocket('/')).send('x'.repeat(100))
  await conn.close()
  server.close()
}

void main()
