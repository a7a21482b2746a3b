/* global test, expect, jest, afterEach */
const { once } = require('node:events')
const { createServer } = require('node:http')
const { Readable } = require('node:stream')
const { lastValueFrom, take } = require('rxjs')

const TEXT = 'id: 1\ndata: a\n\nid: 2\ndata: b\n\n'
const headers = new Map([['content-type', 'text/event-stream']])
const fetch = async () => ({ status: 200, headers, body: Readable.from([Buffer.from(TEXT)]) })

async function readsToTheEnd({ memoryCheckpoint, sse }, url, options) {
  const checkpoint = memoryCheckpoint()
  const { data } = await lastValueFrom(sse(url, { ...options, checkpoint }).pipe(take(2)))
  expect([data, await checkpoint.load()]).toEqual(['b', '2'])
}

afterEach(() => jest.useRealTimers())

test.each(['shotgun-sse', 'shotgun-sse/web'])('%s needs no timer over fetch', async (entry) => {
  jest.useFakeTimers()
  await readsToTheEnd(require(entry), 'http://127.0.0.1:1/', { fetch })
})

test('EventSource needs no timer over fetch', async () => {
  jest.useFakeTimers()
  const source = new (require('shotgun-sse/eventsource').EventSource)('http://127.0.0.1:1/', { fetch })
  const last = await new Promise((resolve) => (source.onmessage = ({ data }) => data === 'b' && resolve(data)))
  source.close()
  expect(last).toBe('b')
})

test('our own sockets work with the setting in docs/testing.md', async () => {
  const server = createServer((_, response) => response.end(TEXT))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'queueMicrotask'] })
  const library = require('shotgun-sse')
  const url = `http://127.0.0.1:${server.address().port}`
  await readsToTheEnd(library, url)
  const conn = await library.open(url)
  for (let count = 0; count < 3; count++) expect((await conn.post('/', 'x')).text()).toBe(TEXT)
  await conn.close()
  server.close().closeAllConnections()
})
