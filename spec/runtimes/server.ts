import { setTimeout as sleep } from 'node:timers/promises'
import { cut, feed, flood } from '../support/servers.js'

const EVENTS = 300
/** Chromium itself reads about 64 MiB ahead. */
const FLOOD = 4000
const FLOOD_EVENT = Buffer.from(`data: ${'x'.repeat(1 << 16)}\n\n`)

/** What each scenario returns where bytes have this type. */
export const expected = (type) => ({
  resume: { count: EVENTS, inOrder: true, saved: String(EVENTS) },
  backpressure: { count: FLOOD, slowed: true },
  post: ['é', '😀'],
  large: { size: 5 << 20, intact: true, type },
  idle: 'a',
  unicodeId: ['é', 'é+'],
  eventSource: { count: EVENTS, code: 204 },
})

const blocks = (after, count) =>
  Array.from({ length: count }, (_, at) => `id: ${after + at + 1}\ndata: {"number":${after + at + 1}}\n\n`).join('')

/** The server of scenarios.js, open to any origin. */
export function serveScenarios(transport) {
  let progress
  const ROUTES = {
    '/cuts'(response, after) {
      if (after >= EVENTS) return response.writeHead(204).end()
      feed(response, `retry: 1\n\n${blocks(after, Math.min(100, EVENTS - after))}`)
      // A runtime's fetch drops what it has not yet handed over when the body fails.
      setTimeout(() => response.destroyed || response.stream?.destroyed || cut(response, 'id: 0\ndata: {'), 50)
    },
    '/unicode': (response, _after, _body, id = '') =>
      feed(response).end(`id: ${id ? `${Buffer.from(id, 'latin1')}+` : 'é'}\ndata\n\n`),
    '/steady': (response, after) => feed(response, blocks(after, 5)),
    '/strict': (response) => feed(response).end(blocks(0, 1)),
    '/strict?after=1': (response) => feed(response).end(blocks(1, 1)),
    '/flood': (response) => (progress = flood(feed(response), () => FLOOD_EVENT, FLOOD)),
    async '/stalled'(response) {
      for (let last; last !== progress.sent; await sleep(500)) last = progress.sent
      response.end(String(progress.sent))
    },
    '/echo': (response, _, body) =>
      feed(response, [...JSON.parse(body), '[DONE]'].map((data) => `data: ${data}\n\n`).join('')),
    '/mirror': (response, _, body) => response.end(body),
    '/closed'(response) {
      response.removeHeader('access-control-allow-origin')
      feed(response, ':\n')
    },
  }
  return transport.serve((request, response) => {
    response.setHeader('access-control-allow-origin', '*')
    if (request.method === 'OPTIONS' && request.url.startsWith('/strict')) return response.writeHead(204).end()
    if (request.method === 'OPTIONS') return response.writeHead(204, { 'access-control-allow-headers': '*' }).end()
    const chunks = []
    request.on('data', (chunk) => chunks.push(chunk))
    request.on('end', () =>
      ROUTES[request.url](
        response,
        Number(request.headers['last-event-id'] ?? 0),
        Buffer.concat(chunks),
        request.headers['last-event-id'],
      ),
    )
  })
}
