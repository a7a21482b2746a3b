import { expect } from 'chai'
import { ca } from '../support/certificates.js'
import { startCode } from '../support/programs.js'
import { cut, feed, FETCH, H2, HTTP1, HTTPS, overEachTransport } from '../support/servers.js'

const [UNSET, ERROR] = [0, 2]

/** In a process of its own, because OpenTelemetry registers itself globally. */
async function trace(transport, wiring) {
  const server = await transport.serve((request, response) => {
    if (request.url === '/cut') cut(feed(response))
    else if (request.url === '/upload') request.resume().on('end', () => response.writeHead(201).end())
    else feed(response, 'data: a\n\n')
  })
  const { stdout, stderr } = await startCode(`
    import { trace } from '@opentelemetry/api'
    import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
    import { of } from 'rxjs'
    const exporter = new InMemorySpanExporter()
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
    provider.register()
    ${wiring}
    const options = ${transport.ownSockets ? JSON.stringify({ tls: { ca } }) : '{ fetch }'}
    const conn = await open('${server.url.replace('//', '//user:secret@')}', options)
    const parent = await trace.getTracer('app').startActiveSpan('parent', async (span) => {
      await conn.post('/upload', of('a', 'b'))
      for await (const event of conn.sse('/feed', { query: { token: 'hidden' } })) break
      await conn.sse('/cut', { reconnect: 'never' }).forEach(() => {}).catch(() => {})
      return span.spanContext().spanId
    })
    await conn.close()
    await provider.forceFlush()
    const spans = exporter.getFinishedSpans()
    console.log(JSON.stringify(spans.map((span) => ({
      ...span.attributes, id: span.spanContext().spanId, status: span.status, isChild: span.parentSpanContext?.spanId === parent,
    }))))`).exited
  expect(stderr).to.equal('')
  const spans = JSON.parse(stdout)
  expect(spans.map((span) => [span['url.full'].split('?')[0], span.status.code, span.isChild])).to.deep.equal([
    [`${server.url}/upload`, UNSET, true],
    [`${server.url}/feed`, UNSET, true],
    [`${server.url}/cut`, ERROR, true],
  ])
  expect(spans.map((span) => span['http.response.status_code'])).to.deep.equal([201, 200, 200])
  expect(server.requests.map(({ headers }) => headers.traceparent.split('-')[2])).to.deep.equal(
    spans.map(({ id }) => id),
  )
  return stdout
}

overEachTransport(
  'the OpenTelemetry example',
  (transport) => {
    it('sees the URL, status and parent of each request, and no credential', async () => {
      expect(await trace(transport, "await import('./examples/opentelemetry.ts')")).not.to.match(/secret|hidden/)
    })
  },
  [HTTP1, H2, FETCH],
)

overEachTransport(
  "OpenTelemetry's undici instrumentation",
  (transport) => {
    it('sees the true request, and takes leaving for no error', async () => {
      const wiring = "new (await import('@opentelemetry/instrumentation-undici')).UndiciInstrumentation()"
      expect(await trace(transport, wiring)).not.to.include('secret')
    })
  },
  [HTTP1, HTTPS],
)

describe("a subscriber to a stream's request", () => {
  it('can enter an async context in which it is sent', async () => {
    const { url } = await HTTP1.serve((_, response) => feed(response, 'data: a\n\n'))
    const { stdout } = await startCode(`
      import { AsyncLocalStorage } from 'node:async_hooks'
      import { subscribe } from 'node:diagnostics_channel'
      const storage = new AsyncLocalStorage()
      subscribe('tracing:shotgun-sse:request:start', () => storage.enterWith('span'))
      subscribe('undici:request:create', () => console.log(storage.getStore()))
      for await (const event of sse('${url}')) break`).exited
    expect(stdout).to.equal('span\n')
  })
})
