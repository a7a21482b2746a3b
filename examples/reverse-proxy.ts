// A reverse proxy that streams both ways at once, in constant memory.
//   tsx examples/reverse-proxy.ts UPSTREAM_ORIGIN PORT
import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { open, type Sender } from 'shotgun-sse'

const [origin = '', port = '8080'] = process.argv.slice(2)
const upstream = await open(origin, { timeout: 60_000 })

const HOP_BY_HOP = /^(host|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade)$/

function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const listed = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? []
  return Object.fromEntries(
    Object.entries(headers).filter(([name]) => !HOP_BY_HOP.test(name) && !listed.includes(name)),
  )
}

async function upload(request: IncomingMessage, send: Sender): Promise<void> {
  for await (const chunk of request) await send.data(chunk as Buffer)
  await send.final()
}

async function forward(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const clientGone = new AbortController()
  const { signal } = clientGone
  response.on('close', () => clientGone.abort())
  const hasBody = 'transfer-encoding' in request.headers || Number(request.headers['content-length']) > 0

  await upstream.handle(
    request.method ?? 'GET',
    request.url ?? '/',
    {
      init(send) {
        if (!hasBody) return send.final()
        // An empty chunk starts the request. The upload is not awaited, so the response can flow beside it.
        void send.data('')
        upload(request, send).catch(() => clientGone.abort())
      },
      handleHeaders: (statusCode, headers) => response.writeHead(statusCode, endToEnd(headers)).flushHeaders(),
      async handleData(chunk) {
        if (!response.write(chunk)) await once(response, 'drain', { signal })
      },
      handleFinish: () => response.end(),
    },
    { headers: endToEnd(request.headers), signal },
  )
}

const server = createServer((request, response) => {
  // Once the response has begun, cutting it is the only way to say that it failed.
  forward(request, response).catch(() => (response.headersSent ? response.destroy() : response.writeHead(502).end()))
})
await once(server.listen(Number(port), '127.0.0.1'), 'listening')
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`)
