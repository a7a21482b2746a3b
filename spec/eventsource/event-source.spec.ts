import { expect } from 'chai'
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
