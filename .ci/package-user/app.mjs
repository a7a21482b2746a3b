// To be bundled. It uses parts that are loaded late: undici, ws and the checkpoint file.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Observable, take } from 'rxjs'
import { fileCheckpoint, open } from 'shotgun-sse'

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
  await conn.close()
  server.close()
}

void main()
