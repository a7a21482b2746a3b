// The three main uses, against a small feed that this program serves itself.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { take } from 'rxjs'
import { batch, mapAsync, memoryCheckpoint, open, parseEvent, ShotgunError } from 'shotgun-sse'

const server = createServer((request, response) => {
  if (request.url === '/user') {
    const known = request.headers.authorization === `Basic ${btoa('demo:secret')}`
    response.writeHead(known ? 200 : 401).end(JSON.stringify({ name: known ? 'demo' : null }))
  } else if (request.url === '/ticks') {
    response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders()
    let id = 0
    const ticker = setInterval(
      () => response.write(`id: ${++id}\nevent: tick\ndata: ${new Date().toISOString()}\n\n`),
      100,
    )
    response.on('close', () => clearInterval(ticker))
  }
  // Any other path gets no answer.
})
await once(server.listen(0, '127.0.0.1'), 'listening')
const conn = await open('127.0.0.1', (server.address() as AddressInfo).port)

console.log('1. A pipe: the server goes at the pace of the store, and the checkpoint stays behind it')
const checkpoint = memoryCheckpoint()
await conn
  .sse('/ticks', { checkpoint })
  .pipe(
    take(3),
    batch({ size: 2 }),
    mapAsync((events) => sleep(50, events)),
  )
  .forEach((events) => console.log(`   stored ${events.map(({ event, id }) => `${event} #${id}`).join(', ')}`))
console.log(`   the checkpoint is at #${await checkpoint.load()}`)

console.log('2. Polling queued events')
const stream = await conn.get('/ticks', { async: true, asyncMode: 'sse' })
await sleep(350)
stream.cancel()
for (const entry of conn.events())
  console.log(`   ${entry.fin ? 'end of stream' : JSON.stringify(parseEvent(entry.raw))}`)

console.log('3. Requests with basic auth and timeouts')
const user = await conn.get('/user', { basicAuth: { username: 'demo', password: 'secret' }, timeout: 1000 })
console.log(`   ${user.statusCode} ${user.text()}`)
try {
  await conn.get('/slow', { timeout: 10 })
} catch (error) {
  if (!(error instanceof ShotgunError)) throw error
  console.log(`   ${error.code}: ${error.message}`)
}

await conn.close()
server.close()
