import { constants } from 'node:http2'
import { expect } from 'chai'
import { clientSockets, collect, dataOf, fakeClock, SSE, turns, until, watch } from '../../support/helpers.js'
import { feed, overEachTransport, reset, SOCKETS } from '../../support/servers.js'

const SOCKET_FAULTS = {
  FIN: ({ server }) => server.sockets.forEach((socket) => socket.end()),
  reset: ({ server }) => server.sockets.forEach(reset),
}
const HTTP2_FAULTS = {
  GOAWAY: ({ session }) => session.goaway(constants.NGHTTP2_INTERNAL_ERROR),
  RST_STREAM: ({ request }) => request.stream.destroy(new Error('fault')),
  'RST_STREAM with NO_ERROR': ({ request }) => request.stream.destroy(),
}

const codeOf = (promise) =>
  promise.then(
    () => 'no error',
    ({ code }) => code,
  )

/** Each brings a request to its phase, has the fault happen, and checks the outcome. */
const PHASES = {
  async idle(conn, strike) {
    await conn.get('/ok')
    await strike()
  },
  async uploading(conn, strike) {
    const outcome = codeOf(conn.post('/silent', Buffer.alloc(32 << 20)))
    await strike()
    expect(await outcome).to.equal('dropped')
  },
  async 'before the head'(conn, strike) {
    const outcome = codeOf(conn.post('/silent', 'a'))
    await strike()
    expect(await outcome).to.equal('dropped')
  },
  async 'mid-body'(conn, strike) {
    const seen = watch(conn.sse('/feed', { reconnect: 'never' }))
    await until(() => seen.items.length)
    await strike()
    expect((await until(() => seen.error)).code).to.equal('dropped')
  },
  async paused(conn, strike, server) {
    const stream = await conn.get('/feed', { ...SSE, reconnect: 'never' })
    stream.pause()
    const seen = watch(stream)
    await new Promise((resolve) => server.response.write('data: b\n\n', resolve))
    await turns(50)
    await strike()
    await turns()
    stream.resume()
    expect([(await until(() => seen.error)).code, dataOf(seen.items)]).to.deep.equal(['dropped', ['a', 'b']])
  },
}

overEachTransport(
  'a fault',
  (transport) => {
    const faults = { ...SOCKET_FAULTS, ...(transport.protocol === 'h2' && HTTP2_FAULTS) }
    for (const [name, fault] of Object.entries(faults)) {
      for (const [phase, run] of Object.entries(PHASES)) {
        if (phase === 'idle' && name.startsWith('RST')) continue
        it(`${name}, ${phase}, settles and leaves no socket, timer or place in the pool`, async () => {
          let session
          const server = await transport.serve((request, response) => {
            session = request.stream?.session
            server.response = response
            if (request.url === '/ok') response.end('data: ok\n\n')
            if (request.url === '/feed') feed(response, 'data: a\n\n')
          })
          const sockets = clientSockets()
          const clock = fakeClock()
          const conn = await server.connect({ pool: { maxConnections: 1, maxStreams: 1 } })
          await run(
            conn,
            async () => fault({ server, request: await until(() => server.requests[0]), session }),
            server,
          )
          expect(dataOf(await collect(conn.sse('/ok', { reconnect: 'never' })))).to.deep.equal(['ok'])
          expect(conn.info()).to.include({ connections: 1, streams: 0, waiting: 0 })
          await conn.close()
          expect(sockets.map(({ destroyed }) => destroyed))
            .to.include(true)
            .and.not.to.include(false)
          expect(clock.countTimers()).to.equal(0)
        })
      }
    }
  },
  SOCKETS,
)
