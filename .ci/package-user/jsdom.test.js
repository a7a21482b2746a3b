/* global test, expect */
// jsdom has no fetch, TextDecoder, ReadableStream or setImmediate, and its timers are numbers.
const { once } = require('node:events')
const { createServer, get } = require('node:http')
const { lastValueFrom, map, take, toArray } = require('rxjs')
const { fileCheckpoint, memoryCheckpoint, parseEvent, sse } = require('shotgun-sse')
const { EventSource } = require('shotgun-sse/eventsource')

/** The web build is given this. The Node build has sockets of its own. */
async function fetch(url, { headers }) {
  const [body] = await once(get(url, { headers }), 'response')
  return { status: body.statusCode, headers: new Map(Object.entries(body.headers)), body }
}
const options = fileCheckpoint ? {} : { fetch }

async function withServer(use) {
  const server = createServer(({ headers }, response) => {
    const id = Number(headers['last-event-id'] ?? 0) + 1
    response.writeHead(200, { 'content-type': 'text/event-stream' }).end(`retry: 1\nid: ${id}\ndata: é${id}\n\n`)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return use(`http://127.0.0.1:${server.address().port}`).finally(() => server.close().closeAllConnections())
}

test('parses', () => expect(parseEvent('data: é').data).toBe('é'))

test('follows a feed through reconnects', () =>
  withServer(async (url) => {
    const feed = sse(url, { ...options, checkpoint: memoryCheckpoint(), signal: new AbortController().signal })
    const texts = feed.pipe(
      map(({ data }) => data),
      take(3),
      toArray(),
    )
    expect(await lastValueFrom(texts)).toEqual(['é1', 'é2', 'é3'])
  }))

test('has an EventSource', () =>
  withServer(async (url) => {
    const source = new EventSource(url, options)
    const { data } = await new Promise((resolve) => (source.onmessage = resolve))
    source.close()
    expect(data).toBe('é1')
  }))
