import { expect } from 'chai'
import sinon from 'sinon'
import { collect, dataOf, failure, gate, noticesOf, QUICKLY, SSE, turns, until, watch } from '../support/helpers.js'
import { cut, feed, FETCH, H2C, HTTP1, numbered, overEachTransport, resumed } from '../support/servers.js'

const TRANSPORTS = [HTTP1, H2C, FETCH]

overEachTransport(
  'until',
  (transport) => {
    it('completes at a text, which is not delivered, or a test, which is, and aborts the request', async () => {
      let closed = 0
      const { conn } = await transport.setUp((_, response) =>
        feed(response, 'data: a\n\ndata:  [DONE] \n\ndata: b\n\n').on('close', () => closed++),
      )
      expect(dataOf(await collect(conn.sse('/', { until: '[DONE]' })))).to.deep.equal(['a'])
      expect(dataOf(await collect(conn.sse('/', { until: ({ data }) => data !== 'a' })))).to.deep.equal([
        'a',
        ' [DONE] ',
      ])
      await until(() => closed === 2)
      for (const text of ['a', '']) await failure(conn.binary('/', { until: text }), 'invalid_argument')
      const mine = new Error('mine')
      expect(await collect(conn.sse('/', { until: sinon.stub().throws(mine) })).catch((error) => error)).to.equal(mine)
    })

    it('takes an earlier end for a drop', async () => {
      const { conn, server } = await transport.setUp((request, response, count) =>
        request.url === '/none' ? response.writeHead(204).end() : feed(response).end(resumed(request, count)),
      )
      await failure(conn.sse('/', { method: 'POST', until: '9' }), 'dropped')
      expect(dataOf(await collect(await conn.get('/', { ...SSE, ...QUICKLY, until: '4' })))).to.deep.equal([
        '1',
        '2',
        '3',
      ])
      await failure(conn.sse('/none', { ...QUICKLY, until: '4' }), 'dropped')
      expect(server.requests).to.have.length(5)
    })
  },
  TRANSPORTS,
)

overEachTransport(
  'shouldRetry',
  (transport) => {
    const statuses = (...list) =>
      transport.setUp((_, response, count) => {
        const status = list[count - 1] ?? list.at(-1)
        if (status === 200) feed(response).end(numbered(count, count))
        else response.writeHead(status).end()
      })

    it('overrules the usual rules either way, or leaves it to them', async () => {
      const { conn } = await statuses(404, 200, 503, 503)
      const answers = [true, undefined, undefined, false]
      const shouldRetry = sinon.spy(async ({ attempt }) => answers[attempt - 1])
      expect((await failure(conn.sse('/', { ...QUICKLY, shouldRetry }), 'http_status')).statusCode).to.equal(503)
      expect(shouldRetry.args.map(([{ error }]) => error?.statusCode)).to.deep.equal([404, undefined, 503, 503])
    })

    it('is asked after a throw of beforeAttempt, within backoff.attempts, and its own throw ends the stream', async () => {
      const { conn } = await statuses(200)
      const [mine, shouldRetry] = [new Error('mine'), sinon.stub().returns(true)]
      const options = { backoff: { initial: 1, attempts: 2 }, beforeAttempt: sinon.stub().throws(mine), shouldRetry }
      expect((await failure(conn.sse('/', options), 'retries_exhausted')).cause).to.equal(mine)
      expect(shouldRetry.callCount).to.equal(3)
      expect(
        await collect(conn.sse('/', { shouldRetry: () => Promise.reject(mine) })).catch((error) => error),
      ).to.equal(mine)
    })

    it('is not asked after until or leaving, and its late answer starts nothing', async () => {
      const { conn, server } = await statuses(200)
      const { open, opened } = gate()
      const shouldRetry = sinon.stub().returns(opened)
      await collect(conn.sse('/', { shouldRetry, until: '1' }))
      expect(shouldRetry.called).to.equal(false)
      const seen = watch(conn.sse('/', { ...QUICKLY, shouldRetry }))
      await until(() => shouldRetry.called)
      const notices = noticesOf(conn)
      seen.subscription.unsubscribe()
      open(true)
      await turns()
      expect([server.requests.length, notices('retry')]).to.deep.equal([2, []])
    })

    it('is not needed for a second token expiry in one outage', async () => {
      const { conn } = await statuses(200, 401, 503, 401, 200)
      expect(dataOf(await collect(conn.sse('/', { ...QUICKLY, beforeAttempt() {} }), 2))).to.deep.equal(['1', '5'])
    })
  },
  TRANSPORTS,
)

overEachTransport(
  'a reply that is no event stream',
  (transport) => {
    const reply = JSON.stringify({ text: 'é'.repeat(70_000) }, null, 2)
    const serveJson = () =>
      transport.setUp((request, response) => {
        response.writeHead(200, { 'content-type': 'application/json; charset=utf-8' })
        if (request.url === '/cut') cut(response, '{"a":')
        else response.end(reply)
      })

    it('is one event with acceptJson, if it is whole and within maxEventSize', async () => {
      const { conn, server } = await serveJson()
      expect(await collect(conn.sse('/', { acceptJson: true, until: 'x' }))).to.deep.equal([
        { event: 'message', data: reply, id: '' },
      ])
      expect(server.requests[0].headers.accept).to.equal('application/json, text/event-stream')
      await failure(conn.sse('/', { acceptJson: true, maxEventSize: 100_000 }), 'too_large')
      await failure(conn.sse('/cut', { acceptJson: true, method: 'POST' }), 'dropped')
    })

    it('is refused with advice that works, even with checkContentType off', async () => {
      const { conn } = await serveJson()
      for (const checkContentType of [true, false]) {
        expect((await failure(conn.sse('/', { checkContentType }), 'content_type')).message).to.include('acceptJson')
      }
    })

    it('has no wrong type if it has no body', async () => {
      const { conn } = await transport.setUp((request, response) =>
        response
          .writeHead(202, { 'content-type': 'text/plain', ...(request.url === '/sized' && { 'content-length': 0 }) })
          .end(),
      )
      for (const path of ['/sized', '/']) expect(await collect(conn.sse(path, { method: 'POST' }))).to.deep.equal([])
    })

    it('is told of when it comes within one, along with the final URL', async () => {
      const { conn, server } = await transport.setUp((request, response) =>
        request.url === '/'
          ? response.writeHead(307, { location: '/final?token=1' }).end()
          : feed(response).end('error: no\n\n'),
      )
      const notices = noticesOf(conn)
      await collect(conn.sse('/', { reconnect: 'never' }))
      expect([notices('ignored')[0].raw, notices('open')[0].url]).to.deep.equal(['error: no', `${server.url}/final`])
    })
  },
  TRANSPORTS,
)

describe('what a server sends that is no event', () => {
  const NOTICES = {
    'event: complete\n\n': ['ignored event: complete'],
    'event: a\r\nid: 7\r\n\r\n': ['ignored event: a\r\nid: 7'],
    'retry: soon\n\n': ['ignored retry: soon'],
    'id: a\0b\n\n': ['ignored id: a\0b'],
    ': going down': ['comment going down'],
    'id: 7\r\nretry: 5\r\n\r\nid\n\n': [],
  }
  for (const [wire, expected] of Object.entries(NOTICES)) {
    it(`gives ${expected.length} notices for ${JSON.stringify(wire)}`, async () => {
      const { conn } = await HTTP1.setUp((_, response) => feed(response).end(`event: next\ndata: 1\n\n${wire}`))
      const seen = []
      const onNotice = ({ type, raw, text }) => type !== 'open' && seen.push(`${type} ${raw ?? text}`)
      expect(await collect(conn.sse('/', { reconnect: 'never', onNotice }))).to.have.length(1)
      expect(seen).to.deep.equal(expected)
    })
  }
})

describe('the lines of an event that have no effect', () => {
  it('are told of, as when a server forgets data: on further lines', async () => {
    const { conn } = await HTTP1.setUp((_, response) =>
      feed(response).end('event: a\ndata: {\n"a": 1\n}\n\nid: \0\ndata: b\n\n'),
    )
    const log = []
    const onNotice = ({ type, raw }) => type === 'unknown_field' && log.push(raw)
    await conn.sse('/', { reconnect: 'never', onNotice }).forEach(({ data }) => log.push(data))
    expect(log).to.deep.equal(['"a": 1\n}', '{', 'id: \0', 'b'])
  })
})
