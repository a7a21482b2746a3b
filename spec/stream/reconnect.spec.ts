import { expect } from 'chai'
import { of, tap } from 'rxjs'
import sinon from 'sinon'
import { sse } from '../../lib/index.js'
import { collect, dataOf, failure, fakeClock, gate, noticesOf } from '../support/helpers.js'
import { QUICKLY, range, SSE, turns, until, watch } from '../support/helpers.js'
import { cut, feed, FETCH, H2C, HTTP1, numbered, overEachTransport, stoppedServer } from '../support/servers.js'

const ends = (text) => (response) => feed(response).end(text)
const drops = (text) => (response) => cut(feed(response), text)
const staysOpen = (text) => (response) => feed(response, text)
const refuses = (status, headers) => (response) => response.writeHead(status, headers).end()

overEachTransport(
  'reconnecting',
  (transport) => {
    /** Answers each request with the next step, and with the last from then on. */
    async function script(...steps) {
      const { conn, server } = await transport.setUp((_, response, count) =>
        (steps[count - 1] ?? steps.at(-1))(response),
      )
      const sentIds = () =>
        server.requests.map(
          ({ headers }) => headers['last-event-id'] && Buffer.from(headers['last-event-id'], 'latin1').toString(),
        )
      return { conn, server, sentIds, notices: noticesOf(conn) }
    }

    it('resumes from the last whole block, across attempts that bring no id', async () => {
      const { conn, sentIds, notices } = await script(
        drops('id: é😀à\ndata: a\n\nid: half\ndata: b\n'),
        refuses(503),
        drops('data: c\n\nid: bare\n\n'),
        drops('id\n\n'),
        ends('data: d\n\n'),
      )
      const events = await collect(await conn.get('/', { ...SSE, ...QUICKLY, headers: { 'Last-Event-ID': '€0' } }))
      expect(events.map(({ data, id }) => `${data} ${id}`)).to.deep.equal(['a é😀à', 'c é😀à', 'd '])
      expect(sentIds()).to.deep.equal(['€0', 'é😀à', 'é😀à', 'bare', undefined])
      expect(notices('retry').map(({ attempt, error }) => `${attempt} ${error.code}`)).to.deep.equal([
        '2 dropped',
        '3 http_status',
        '4 dropped',
        '5 dropped',
      ])
      expect(notices('open').map(({ attempt }) => attempt)).to.deep.equal([1, 3, 4, 5])
    })

    it('follows a clean end from sse() until a 204', async () => {
      const { conn, sentIds } = await script(ends(numbered(2, 2)), ends(numbered(3, 3)), refuses(204))
      expect(dataOf(await collect(conn.sse('/', { ...QUICKLY, lastEventId: '1' })))).to.deep.equal(['2', '3'])
      expect(sentIds()).to.deep.equal(['1', '2', '3'])
    })

    it('sends neither a POST nor a binary GET again unless asked, nor ever a streamed body', async () => {
      const { conn, server } = await script(drops('data: a\n\n'))
      const post = { method: 'POST', ...QUICKLY }
      await failure(conn.sse('/', { ...post, body: 'x' }), 'dropped')
      await failure(conn.binary('/', QUICKLY), 'dropped')
      await failure(conn.sse('/', { ...post, body: of('x'), reconnect: 'always' }), 'dropped')
      await failure(conn.sse('/', { ...post, body: of('x'), reconnect: 'always', beforeAttempt() {} }), 'dropped')
      expect(server.requests).to.have.length(4)
      expect(await collect(conn.sse('/', { ...post, body: 'x', reconnect: 'on-drop' }), 2)).to.have.length(2)
    })

    it('fails on a first attempt unless waitForServer is set', async () => {
      const server = await stoppedServer(transport, (_, response, count) =>
        (count === 1 ? refuses(503) : staysOpen('data: a\n\n'))(response),
      )
      await failure(sse(server.url, { ...transport.options, ...QUICKLY }), 'connect_failed')
      const onNotice = sinon.spy()
      const events = collect(sse(server.url, { ...transport.options, ...QUICKLY, waitForServer: true, onNotice }), 1)
      await until(() => onNotice.callCount >= 2)
      await server.start()
      expect(dataOf(await events)).to.deep.equal(['a'])
    })

    it('stops on a status that is not retried', async () => {
      const { conn } = await script(drops(), refuses(404))
      expect((await failure(conn.sse('/', QUICKLY), 'http_status')).statusCode).to.equal(404)
    })

    it('gives up after so many retries without an event', async () => {
      const { conn, server } = await script(drops(), drops(), drops('data: a\n\n'), drops(': not progress\n\n'))
      const error = await failure(conn.sse('/', { backoff: { initial: 1, attempts: 2 } }), 'retries_exhausted')
      expect([error.cause.code, server.requests.length]).to.deep.equal(['dropped', 5])
    })

    it("waits as long as the server's retry and Retry-After say", async () => {
      const { conn, server, notices } = await script(
        ends('retry: 70000\n\n'),
        refuses(429, { 'retry-after': '200' }),
        staysOpen(),
      )
      const clock = fakeClock()
      watch(conn.sse('/'))
      for (const [index, delay] of [70_000, 200_000].entries()) {
        expect((await until(() => notices('retry')[index])).delay).to.equal(delay)
        await clock.tickAsync(delay - 1)
        await turns()
        expect(server.requests).to.have.length(index + 1)
        clock.tick(1)
      }
      await until(() => server.requests.length === 3)
    })

    it('starts the backoff over after a long healthy attempt', async () => {
      let healthy
      const { conn, notices } = await script(ends(), ends(), (response) => (healthy = feed(response)))
      const clock = fakeClock()
      sinon.stub(Math, 'random').returns(1)
      watch(conn.sse('/'))
      for (const index of [0, 1]) clock.tick((await until(() => notices('retry')[index])).delay)
      await until(() => notices('open')[2])
      clock.tick(30_000)
      healthy.end()
      await until(() => notices('retry')[2])
      expect(notices('retry').map(({ delay }) => delay)).to.deep.equal([1000, 2000, 1000])
    })

    it('fails clearly on an id that no header can carry, unless beforeAttempt carries it', async () => {
      const { conn, server } = await script(drops('id: a\x01\ndata: a\n\n'))
      await failure(conn.sse('/', QUICKLY), 'invalid_data')
      expect(server.requests).to.have.length(1)
      const beforeAttempt = ({ lastEventId }) => ({ path: `/?after=${encodeURIComponent(lastEventId)}` })
      await collect(conn.sse('/', { ...QUICKLY, beforeAttempt }), 2)
      expect(server.requests[2].url).to.equal('/?after=a%01')
    })

    it('lets beforeAttempt refresh a token, once for each 401', async () => {
      const { conn, server } = await script(refuses(401), drops('id: 1\ndata: a\n\n'), refuses(401))
      const beforeAttempt = sinon.spy(async ({ attempt }) => ({ headers: { authorization: `Bearer ${attempt}` } }))
      expect((await failure(conn.sse('/', { ...QUICKLY, beforeAttempt }), 'http_status')).statusCode).to.equal(401)
      expect(server.requests.map(({ headers }) => headers.authorization)).to.deep.equal(
        range(1, 4).map((n) => `Bearer ${n}`),
      )
      expect(beforeAttempt.args.map(([{ lastEventId, error }]) => `${lastEventId} ${error?.code}`)).to.deep.equal([
        ' undefined',
        ' http_status',
        '1 dropped',
        '1 http_status',
      ])
    })

    it('lets beforeAttempt resume a POST with a GET', async () => {
      const { conn, server } = await script(drops(numbered(1, 1)), ends(numbered(2, 2)))
      const beforeAttempt = ({ lastEventId }) => (lastEventId ? { method: 'GET' } : { headers: { 'x-first': '1' } })
      const stream = await conn.post('/mcp', null, {
        ...SSE,
        ...QUICKLY,
        json: {},
        reconnect: 'on-drop',
        beforeAttempt,
      })
      expect(dataOf(await collect(stream))).to.deep.equal(['1', '2'])
      const [post, get] = server.requests
      expect(post.headers).to.include({ 'content-length': '2', 'content-type': 'application/json', 'x-first': '1' })
      expect([get.method, get.url, get.headers['last-event-id']]).to.deep.equal(['GET', '/mcp', '1'])
      expect(get.headers).not.to.have.any.keys('content-length', 'content-type', 'x-first')
    })

    it('ends on a beforeAttempt that throws, returns nonsense or hangs', async () => {
      const { conn, server } = await script(staysOpen())
      const thrown = new Error('mine')
      expect(
        await collect(conn.sse('/', { beforeAttempt: () => Promise.reject(thrown) })).catch((error) => error),
      ).to.equal(thrown)
      await failure(conn.sse('/', { beforeAttempt: () => ({ url: '/' }) }), 'invalid_argument')
      await failure(conn.sse('/', { beforeAttempt: () => gate().opened, timeout: 1 }), 'timeout')
      expect(server.requests).to.have.length(0)
    })

    it('takes silence for a drop: comments satisfy idleTimeout, but not eventTimeout', async () => {
      const responses = []
      const { conn, notices } = await script((response) => responses.push(feed(response)))
      const clock = fakeClock()
      const idle = watch(await conn.get('/', { ...SSE, idleTimeout: 100, reconnect: 'never' }))
      watch(await conn.get('/', { ...SSE, eventTimeout: 100 }))
      clock.tick(60)
      for (const response of responses) response.write(':\n')
      await until(() => notices('comment').length === 2)
      clock.tick(99)
      expect((await until(() => notices('retry')[0])).error.message).to.include('eventTimeout')
      expect(idle.error).to.equal(undefined)
      clock.tick(1)
      expect((await until(() => idle.error)).code).to.equal('idle_timeout')
    })

    it('does not count silence while paused', async () => {
      const { conn } = await script(staysOpen())
      const clock = fakeClock()
      const stream = await conn.get('/', { ...SSE, idleTimeout: 100, eventTimeout: 100, reconnect: 'never' })
      const seen = watch(stream)
      stream.pause()
      clock.tick(10_000)
      await turns()
      stream.resume()
      clock.tick(99)
      await turns()
      expect(seen.error).to.equal(undefined)
      clock.tick(1)
      await until(() => seen.error)
    })

    it('restarts once, with no error and no loss, even from inside an observer', async () => {
      const { conn, sentIds, notices } = await script(staysOpen(`${numbered(1, 3)}id: 4\n`), ends(numbered(4, 4)))
      const stream = await conn.get('/', SSE)
      await until(() => stream.lastEventId === '3')
      const seen = watch(stream.pipe(tap(({ id }) => id !== '4' && stream.restart())))
      await until(() => seen.completed)
      expect([dataOf(seen.items), sentIds(), notices('retry')]).to.deep.equal([range(1, 4), [undefined, '3'], []])
    })

    it('cuts a wait short on restart()', async () => {
      const { conn, server, notices } = await script(drops(), staysOpen())
      const clock = fakeClock()
      const stream = await conn.get('/', SSE)
      await until(() => notices('retry').length)
      stream.restart()
      await until(() => notices('open').length === 2)
      await clock.tickAsync(5000)
      await turns()
      expect(server.requests).to.have.length(2)
    })

    for (const ending of ['cancel', 'close']) {
      for (const moment of ['open', 'comment', 'event', 'incomplete', 'retry', 'beforeAttempt']) {
        it(`makes ${ending} final from inside ${moment}`, async () => {
          const { conn, server } = await script(drops(`: c\n${numbered(1, 2)}data`))
          const log = []
          const reach = (name) => {
            log.push(name)
            if (name === moment) void (ending === 'cancel' ? conn.cancel(1) : conn.close())
          }
          const beforeAttempt = ({ attempt }) => void (attempt > 1 && reach('beforeAttempt'))
          const seen = watch(
            conn
              .sse('/', { ...QUICKLY, beforeAttempt, onNotice: ({ type }) => reach(type) })
              .pipe(tap(() => reach('event'))),
          )
          const clock = fakeClock()
          await until(() => clock.tick(5) && seen.completed)
          await clock.tickAsync(60_000)
          await turns()
          expect([log.at(-1), log.filter((name) => name === moment).length, server.requests.length]).to.deep.equal([
            moment,
            1,
            1,
          ])
        })
      }
    }
  },
  [HTTP1, H2C, FETCH],
)
