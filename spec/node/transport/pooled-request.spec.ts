import { constants } from 'node:http2'
import { expect } from 'chai'
import { of } from 'rxjs'
import sinon from 'sinon'
import { sse } from '../../../lib/index.js'
import { collect, failure, fakeClock, gate, turns, until, warnings } from '../../support/helpers.js'
import {
  connectTo,
  cut,
  echo,
  H2,
  H2C,
  HTTP1,
  overEachTransport,
  reset,
  serveRaw,
  SOCKETS,
} from '../../support/servers.js'

const LARGE = Buffer.alloc(16 << 20)

overEachTransport(
  'sending again',
  (transport) => {
    it('is for a safe request alone when an idle socket proves dead, and stops at a new one', async () => {
      const server = await transport.serve((request, response, count) =>
        request.url === '/second' && count > 1 ? response.end() : server.sockets.forEach(reset),
      )
      expect((await (await server.connect()).get('/second')).statusCode).to.equal(200)
      await failure((await server.connect()).post('/', 'a'), 'dropped')
      await failure((await server.connect()).get('/'), 'dropped')
      expect(server.requests.map(({ method }) => method)).to.deep.equal(['GET', 'GET', 'POST', 'GET', 'GET'])
    })
  },
  SOCKETS,
)

describe('an HTTP/2 server', () => {
  it('is not sent a POST again that its GOAWAY names as accepted', async () => {
    const { conn, server } = await H2C.setUp(({ stream }) =>
      stream.session.goaway(constants.NGHTTP2_REFUSED_STREAM, stream.id),
    )
    await failure(conn.post('/', 'a'), 'dropped')
    expect(server.requests).to.have.length(1)
  })

  const DEMANDS = {
    'a reset': ({ stream }) => stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED),
    'a GOAWAY': ({ stream }) => stream.session.goaway(constants.NGHTTP2_HTTP_1_1_REQUIRED),
  }
  for (const [name, demand] of Object.entries(DEMANDS)) {
    it(`that demands HTTP/1.1 by ${name} gets it, where protocols allows`, async () => {
      const server = await H2.serve(
        (request, response) => (request.stream ? demand(request) : echo(request, response)),
        { allowHTTP1: true },
      )
      const conn = await server.connect()
      expect([(await conn.get('/')).statusCode, conn.info().protocol]).to.deep.equal([200, 'http/1.1'])
      expect((await failure((await server.connect({ protocols: ['h2'] })).get('/'), 'protocol')).message).to.include(
        'protocols',
      )
    })
  }

  it('may send as many headers as over HTTP/1.1, and is not blamed for our limit', async () => {
    const { conn } = await H2C.setUp(
      (request, response) =>
        response.writeHead(200, { 'set-cookie': Array(Number(request.url.slice(1))).fill('a=1234567890') }).end(),
      {},
      { maxSendHeaderBlockLength: 1 << 20 },
    )
    expect((await conn.get('/1000')).headers['set-cookie']).to.have.length(1000)
    await failure(conn.get('/6000'), 'too_large')
  })

  it('that wants a client certificate is understood', async () => {
    const server = await H2.serve(echo, { requestCert: true })
    expect((await failure(server.connect(), 'connect_failed')).message).to.include('certificate')
  })
})

overEachTransport(
  'an upload that is answered early',
  (transport) => {
    async function serveEarly() {
      const state = { size: 0, ended: false }
      const server = await transport.serve((request, response) => {
        request.on('data', (chunk) => (state.size += chunk.length)).on('end', () => (state.ended = true))
        response.writeHead(202).end()
      })
      return { state, server }
    }

    it('goes on after a 2xx, also under shutdown() and the top-level sse()', async () => {
      const { state, server } = await serveEarly()
      const conn = await server.connect()
      expect((await conn.post('/', LARGE)).statusCode).to.equal(202)
      await conn.shutdown()
      await until(() => state.size === LARGE.length)
      await collect(sse(server.url, { ...transport.options, pool: { maxRequests: 1 }, method: 'POST', body: LARGE }))
      await until(() => state.size === 2 * LARGE.length && server.sockets.size === 0)
    })

    it('is given up, with a warning, when it stalls', async () => {
      const [{ server }, told, clock] = [await serveEarly(), warnings(), fakeClock()]
      const conn = await server.connect()
      const source = {
        next: sinon.stub().returns(gate().opened),
        return: sinon.spy(),
        [Symbol.asyncIterator]: () => source,
      }
      await conn.post('/', source)
      await turns()
      clock.tick(5000)
      await until(() => source.return.called)
      expect(told().join()).to.include('stalled')
      await conn.shutdown()
    })
  },
  SOCKETS,
)

describe('an HTTP/1.1 socket', () => {
  it('is not lent again while it has unsent bytes', async () => {
    const server = await serveRaw((socket, head) =>
      socket.pause().write(`HTTP/1.1 ${head.startsWith('POST') ? 413 : 200} X\r\ncontent-length: 0\r\n\r\n`),
    )
    const conn = await connectTo(server.url)
    expect([(await conn.post('/', LARGE)).statusCode, (await conn.get('/')).statusCode, server.accepted]).to.deep.equal(
      [413, 200, 2],
    )
  })

  it("speaks HTTP/1.0 with httpVersion '1.0'", async () => {
    const { conn, server } = await H2.setUp(echo, { httpVersion: '1.0' }, { allowHTTP1: true })
    expect((await conn.post('/', of('a', 'b'), { headers: { 'content-length': 2 } })).json().body).to.equal('ab')
    await conn.get('/')
    expect((await failure(conn.post('/', of('a')), 'invalid_argument')).message).to.include('Content-Length')
    expect(server.requests.map(({ httpVersion }) => httpVersion)).to.deep.equal(['1.0', '1.0'])
    await failure(server.connect({ httpVersion: '1.0', protocols: ['h2'] }), 'invalid_argument')
  })
})

describe('an error after a redirect', () => {
  it('names where it happened, without the query', async () => {
    const other = await HTTP1.serve((request, response) => {
      if (request.url.startsWith('/cut')) cut(response, 'a')
      if (request.url.startsWith('/refused')) response.writeHead(403).end()
    })
    const { conn } = await HTTP1.setUp((request, response) =>
      response.writeHead(302, { location: `${other.url}${request.url}?secret` }).end(),
    )
    const clock = fakeClock()
    const timedOut = failure(conn.get('/silent', { maxRedirects: 1 }), 'timeout')
    await until(() => other.requests.length)
    clock.tick(5000)
    const errors = [
      await timedOut,
      await failure(conn.binary('/cut'), 'dropped'),
      await failure(conn.sse('/refused'), 'http_status'),
    ]
    for (const { message } of errors) expect(message).to.include(other.url).and.not.to.include('secret')
  })
})
