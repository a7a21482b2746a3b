// Serves a page with a live feed, the state of its connection, and a button that cuts it. Its tabs share one request.
// The README's samples run against its /feed and /user.
//   npm run demo [-- PORT]
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const TICK = 400
const pathTo = (name: string): string => fileURLToPath(new URL(`browser/${name}`, import.meta.url))
const page = await readFile(pathTo('index.html'))
const { outputFiles } = await build({
  entryPoints: [pathTo('page.ts')],
  tsconfig: pathTo('tsconfig.json'),
  bundle: true,
  format: 'esm',
  write: false,
})

const startedAt = Date.now()
const latest = (): number => Math.floor((Date.now() - startedAt) / TICK)
const feeds = new Set<ServerResponse>()

/** Events go on happening while a client is away, and it is sent those that it has missed. */
function serveFeed(response: ServerResponse, lastSeen: number, tab: unknown): void {
  const catchUp = (): void => {
    while (lastSeen < latest()) {
      const time = new Date(startedAt + ++lastSeen * TICK)
      const price = 100 + 10 * Math.sin(lastSeen / 5)
      response.write(`id: ${lastSeen}\ndata: ${JSON.stringify({ time, price, tab })}\n\n`)
    }
  }
  response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('retry: 2000\n\n')
  const ticker = setInterval(catchUp, TICK / 4)
  feeds.add(response)
  response.on('close', () => {
    clearInterval(ticker)
    feeds.delete(response)
  })
}

function serveUser(response: ServerResponse, authorization: string | undefined): void {
  const isKnown = authorization === `Basic ${btoa('demo:secret')}`
  response.writeHead(isKnown ? 200 : 401, { 'Content-Type': 'application/json' })
  response.end(JSON.stringify(isKnown ? { name: 'demo' } : { error: 'Wrong name or password' }))
}

const server = createServer(({ method, url, headers }, response) => {
  if (url === '/') response.writeHead(200, { 'Content-Type': 'text/html; charset=utf-8' }).end(page)
  else if (url === '/page.js') response.writeHead(200, { 'Content-Type': 'text/javascript' }).end(outputFiles[0]?.text)
  else if (url === '/feed')
    serveFeed(response, Math.max(Number(headers['last-event-id']) || latest(), 0), headers['x-tab'])
  else if (url === '/user') serveUser(response, headers.authorization)
  else if (url === '/cut' && method === 'POST') {
    for (const feed of feeds) feed.destroy()
    response.writeHead(204).end()
  } else response.writeHead(404).end()
})
await once(server.listen(Number(process.argv[2] ?? 8080), '127.0.0.1'), 'listening')
console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}/`)
