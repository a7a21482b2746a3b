import { once } from 'node:events'
import { expect } from 'chai'
import sinon from 'sinon'
import { CookieJar } from 'tough-cookie'
import { EventSource } from '../../lib/eventsource/node.js'
import { afterTest } from '../support/cleanup.js'
import { fakeClock, turns, until } from '../support/helpers.js'
import { cut, feed, FETCH, H2, HTTP1, numbered, overEachTransport, stoppedServer } from '../support/servers.js'

overEachTransport(
  'EventSource',
  (transport) => {
    function follow(url, init = {}) {
      const source = new EventSource(url, { ...transport.options, ...init })
      const [log, events] = [[], []]
      afterTest(() => source.close())
      for (const type of ['open', 'message', 'error', 'named']) {
        source.addEventListener(type, (event) => events.push(event) && log.push(`${type} ${source.readyState}`))
      }
      return { source, log, events }
    }

    it('fails for good on an event that is too large, which another attempt would only bring again', async () => {
      const server = await transport.serve((_, response) => feed(response, `retry: 1\n\ndata: ${'x'.repeat(2 ** 26)}`))
      const { log } = follow(server.url)
      await until(() => log.length >= 2)
      expect([log, server.requests.length]).to.deep.equal([['open 1', 'error 2'], 1])
    })

    it('sets readyState before each event, resumes after an end and a drop, and stops at a 204', async () => {
      const server = await transport.serve((_, response, count) => {
        if (count === 1) feed(response).end(`retry: 1\n${numbered(1, 1)}`)
        else if (count === 2) cut(feed(response), 'event: named\ndata: b\n\n')
        else response.writeHead(204).end()
      })
      const { source, log, events } = follow(server.url, { headers: { 'x-a': '1' } })
      expect(source).to.include({ readyState: EventSource.CONNECTING, url: `${server.url}/`, withCredentials: false })
      await until(() => source.readyState === source.CLOSED)
      expect(log).to.deep.equal(['open 1', 'message 1', 'error 0', 'open 1', 'named 1', 'error 0', 'error 2'])
      expect(events[4])
        .to.be.instanceOf(MessageEvent)
        .and.to.include({ data: 'b', lastEventId: '1', origin: server.url })
      expect(events[6].code).to.equal(204)
      expect(server.requests[2].headers).to.include({ 'last-event-id': '1', 'x-a': '1' })
    })

    it('opens only on a 200 with the right type, and takes any other response as final', async () => {
      const SSE_TYPE = { 'content-type': 'text/event-stream' }
      const REPLIES = [
        [503, SSE_TYPE],
        [201, SSE_TYPE],
        [200, {}],
        [200, { 'content-type': 'text/plain' }],
      ]
      const server = await transport.serve((request, response) =>
        response.writeHead(...REPLIES[request.url.slice(1)]).end(),
      )
      for (const [index, [status]] of REPLIES.entries()) {
        const { log, events } = follow(`${server.url}/${index}`)
        await until(() => log.length)
        expect([log, events[0].code]).to.deep.equal([['error 2'], status])
        expect(events[0].message).to.include('was answered with')
      }
    })

    it('reconnects after a first network error, and waits exactly as long as retry says', async () => {
      const server = await stoppedServer(transport, (_, response) => feed(response).end('retry: 700\n\n'))
      const clock = fakeClock()
      const { log } = follow(server.url)
      await until(() => log.length)
      await server.start()
      for (const [index, delay] of [3000, 700, 700].entries()) {
        await clock.tickAsync(delay - 1)
        await turns()
        expect(server.requests).to.have.length(index)
        clock.tick(1)
        await until(() => log.length === 3 + 2 * index)
      }
    })

    it('gives the origin after redirects, and keeps cookies in a jar', async () => {
      const other = await transport.serve((request, response) =>
        feed(response, '', { 'set-cookie': 'a=1' }).end(`retry: 1\ndata: ${request.headers.cookie}\n\n`),
      )
      const server = await transport.serve((_, response) => response.writeHead(302, { location: other.url }).end())
      const { events } = follow(server.url, { withCredentials: true, cookieJar: new CookieJar() })
      await until(() => events.length > 4)
      expect(events[4]).to.include({ origin: other.url, data: 'a=1' })
    })

    it('calls its handler attributes, and nothing after close()', async () => {
      const server = await transport.serve((_, response) => feed(response, numbered(1, 3)))
      const { source, log } = follow(server.url)
      source.onopen = () => log.push('replaced')
      source.onopen = null
      source.onmessage = function ({ data }) {
        if (data === '2') this.close()
      }
      await until(() => source.readyState === EventSource.CLOSED)
      await turns()
      expect([log, source.onopen]).to.deep.equal([['open 1', 'message 1', 'message 1'], null])
    })

    it('lets microtasks run between events, and keeps open and error in their place', async () => {
      const server = await transport.serve((_, response, count) =>
        count === 1 ? feed(response).end(`retry: 0\n${numbered(1, 300)}`) : response.writeHead(204).end(),
      )
      const { source, log } = follow(server.url)
      for (let count = 0; count < 300; count++) await once(source, 'message').then(() => Promise.resolve())
      await until(() => source.readyState === source.CLOSED)
      expect(log).to.deep.equal(['open 1', ...Array(300).fill('message 1'), 'error 0', 'error 2'])
    })

    it('takes a method, a body, an id and callbacks, inherited too, and ignores what it does not know', async () => {
      const server = await transport.serve(async (request, response, count) => {
        const data = [request.method, request.url, request.headers['x-a'], await request.toArray()].join()
        if (count < 3) response.writeHead([401, 503][count - 1]).end()
        else feed(response).end(`data: ${data}\n\n`)
      })
      const init = Object.create({
        ...transport.options,
        ...{ method: 'POST', json: 1, lastEventId: '7', idParam: 'after', heartbeatTimeout: 1, reconnect: 'nonsense' },
        beforeAttempt: ({ attempt }) => ({ headers: { 'x-a': attempt } }),
        shouldRetry: ({ error }) => (error ? error.statusCode === 503 || undefined : false),
      })
      const clock = fakeClock()
      const source = new EventSource(server.url, init)
      let data
      source.onmessage = (event) => (data = event.data)
      await until(() => (clock.tick(100), source.readyState === source.CLOSED))
      expect(data).to.equal('POST,/?after=7,3,1')
    })

    it('has the shape that the standard gives it', () => {
      const { source } = follow('ftp://127.0.0.1', { withCredentials: 1 })
      expect([String(source), source.withCredentials, Object.keys(source)]).to.deep.equal([
        '[object EventSource]',
        true,
        [],
      ])
      for (const name of ['url', 'readyState', 'withCredentials', 'OPEN'])
        expect(Reflect.set(source, name, 9)).to.equal(false)
      expect(EventSource.prototype.CLOSED).to.equal(2)
      for (const args of [[], ['http://127.0.0.1', true]]) expect(() => new EventSource(...args)).to.throw(TypeError)
    })

    it('makes an error event of a failure of its own', async () => {
      const server = await transport.serve((_, response) => feed(response, numbered(1, 2)))
      sinon.stub(globalThis, 'MessageEvent').value(function () {
        throw new Error('mine')
      })
      const { log, events } = follow(server.url)
      await until(() => log.length === 2)
      expect([log, events[1].message]).to.deep.equal([['open 1', 'error 2'], 'mine'])
    })

    it('throws on a bad URL or option, and fails on a scheme that is not HTTP', async () => {
      expect(() => new EventSource('http://['))
        .to.throw(DOMException)
        .with.property('name', 'SyntaxError')
      expect(() => new EventSource('http://127.0.0.1', { timeout: 'soon' })).to.throw('timeout')
      const { log } = follow('ftp://127.0.0.1')
      await until(() => log[0] === 'error 2')
    })
  },
  [HTTP1, H2, FETCH],
)
