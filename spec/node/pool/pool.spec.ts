import { expect } from 'chai'
import { failure, fakeClock, range, SSE, stalled, turns, until } from '../../support/helpers.js'
import { echo, feed, H2, H2C, HTTP1, HTTPS, overEachTransport } from '../../support/servers.js'

const feedOrEcho = (request, response) => (request.url === '/feed' ? feed(response) : echo(request, response))
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)))
const ONE_AT_A_TIME = { pool: { maxConnections: 1, maxStreams: 1 } }

overEachTransport(
  'the pool',
  (transport) => {
    it('answers 10,000 requests made at once, on far fewer sockets', async function () {
      this.timeout(60_000)
      const { conn, server } = await transport.setUp((request, response) => response.end(request.url), {
        timeout: 60_000,
      })
      const responses = await times(10_000, (index) => conn.get(`/${index}`))
      expect(responses.every((response, index) => response.text() === `/${index}`)).to.equal(true)
      expect(server.accepted).to.be.below(1000)
    })

    it('serves waiters in order, less those that abort or time out', async () => {
      const { conn, server } = await transport.setUp(feedOrEcho, ONE_AT_A_TIME)
      const clock = fakeClock()
      const stream = await conn.get('/feed', SSE)
      const controller = new AbortController()
      const first = conn.get('/1')
      const aborted = failure(conn.get('/aborted', { signal: controller.signal }), 'aborted')
      const timedOut = failure(conn.get('/late', { poolTimeout: 50 }), 'pool_timeout')
      const rest = times(3, (index) => conn.get(`/${index + 2}`))
      expect(conn.info().waiting).to.equal(6)
      controller.abort()
      clock.tick(50)
      await Promise.all([aborted, timedOut])
      stream.cancel()
      await Promise.all([first, rest])
      expect(server.requests.map(({ url }) => url.slice(1))).to.deep.equal(['feed', ...range(1, 4)])
    })

    it('retires a connection after maxRequests, letting them finish', async () => {
      const { conn, server } = await transport.setUp(echo, { pool: { maxRequests: 3, maxConnections: 1 } })
      expect(await times(7, () => conn.get('/'))).to.have.length(7)
      expect(server.accepted).to.equal(3)
      await until(() => server.sockets.size === 1)
    })

    it('opens the minimum, and closes the rest once idle for connectionTtl', async () => {
      const held = []
      const pool = { minConnections: 2, maxStreams: 1, connectionTtl: 700 }
      const { conn } = await transport.setUp((_, response) => held.push(response), { pool })
      expect(conn.info().connections).to.equal(2)
      const clock = fakeClock()
      const responses = times(5, () => conn.get('/'))
      await until(() => held.length === 5)
      for (const response of held) response.end()
      await responses
      await turns()
      clock.tick(699)
      expect(conn.info().connections).to.equal(5)
      clock.tick(1)
      expect(conn.info().connections).to.equal(2)
    })

    it('fails every waiter at once when the server is down', async () => {
      const { conn, server } = await transport.setUp(echo)
      await server.stop()
      await until(() => conn.info().connections === 0)
      await times(100, () => failure(conn.get('/'), 'connect_failed'))
    })
  },
  [HTTP1, H2C],
)

describe('the pool', () => {
  it('holds 1,000 feeds on ten HTTP/2 sockets, with requests still answered', async () => {
    const { conn, server } = await H2.setUp(feedOrEcho, { pool: { maxStreams: 101 } })
    await times(1000, () => conn.get('/feed', SSE))
    expect((await conn.post('/', 'a')).json().body).to.equal('a')
    expect([conn.info().streams, server.accepted]).to.deep.equal([1000, 10])
  })

  it('by default dials an eleventh only when 1,000 feeds have filled ten', async () => {
    const { conn, server } = await H2C.setUp(feedOrEcho)
    await times(1000, () => conn.get('/feed', SSE))
    expect(await stalled(() => server.accepted)).to.equal(10)
    await conn.get('/')
    expect(server.accepted).to.equal(11)
  })

  it('dials past the threshold, and gives a request to the least loaded', async () => {
    const { conn, server } = await H2C.setUp(feedOrEcho, { pool: { threshold: 2, maxConnections: 2 } })
    await times(2, () => conn.get('/feed', SSE))
    expect(await stalled(() => server.accepted)).to.equal(1)
    await conn.get('/feed', SSE)
    await until(() => conn.info().connections === 2)
    await times(3, () => conn.get('/feed', SSE))
    const [first] = server.requests
    expect(server.requests.map(({ stream }) => stream.session === first.stream.session)).to.deep.equal([
      true,
      true,
      true,
      false,
      false,
      false,
    ])
  })

  it('limits its dials, and gives a waiter a freed socket while they hang', async () => {
    const held = []
    const { conn, server } = await HTTPS.setUp((request, response) =>
      request.url === '/hold' ? held.push(response) : response.end(),
    )
    const holding = conn.get('/hold')
    await until(() => held.length)
    // From here on the server accepts sockets, and leaves their handshakes unanswered.
    server.server.off('connection', server.server.listeners('connection')[0])
    const burst = times(100, () => conn.get('/'))
    expect(await stalled(() => server.accepted)).to.be.within(2, 33)
    held[0].end()
    await Promise.all([holding, burst])
  })
})
