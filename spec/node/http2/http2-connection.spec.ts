import { constants } from 'node:http2'
import net from 'node:net'
import { expect } from 'chai'
import { of } from 'rxjs'
import { open } from '../../../lib/index.js'
import {
  collect,
  dataOf,
  failure,
  fakeClock,
  noticesOf,
  SSE,
  stalled,
  turns,
  until,
  watch,
} from '../../support/helpers.js'
import {
  connectTo,
  echo,
  feed,
  flood,
  H2,
  H2C,
  HTTP1,
  HTTPS,
  listen,
  numbered,
  serveSilence,
} from '../../support/servers.js'

const ONCE = { ...SSE, reconnect: 'never' }
const ONE_SOCKET = { pool: { maxConnections: 1 } }

/** A relay to `port` that can stop passing anything on, as a dead route does, or only what the client sends. */
async function relayTo(port) {
  const state = { dead: false, oneWay: false, passed: 0 }
  const relay = net.createServer((near) => {
    const far = net.connect(port, '127.0.0.1').on('error', () => {})
    near.on('data', (bytes) => state.dead || state.oneWay || far.write(bytes)).on('close', () => far.destroy())
    far.on('data', (bytes) => state.dead || near.write(bytes, () => state.passed++))
  })
  return Object.assign(state, await listen(relay))
}

describe('HTTP/2', () => {
  it('is chosen by ALPN, falling back to HTTP/1.1 on the same socket', async () => {
    const both = await H2.serve(echo, { allowHTTP1: true })
    expect((await both.connect()).info().protocol).to.equal('h2')
    expect((await both.connect({ protocols: ['http/1.1'] })).info().protocol).to.equal('http/1.1')
    const { conn, server } = await HTTPS.setUp(echo)
    await conn.get('/')
    expect([conn.info().protocol, server.accepted]).to.deep.equal(['http/1.1', 1])
  })

  it('gives a clear error for a peer that does not speak it', async () => {
    expect((await failure(open((await HTTP1.serve(echo)).url, H2C.options), 'protocol')).message).to.include(
      'protocols',
    )
    await failure((await HTTPS.serve(echo, { ALPNProtocols: [] })).connect(H2C.options), 'protocol')
    await failure((await HTTPS.serve(echo)).connect(H2C.options), 'protocol')
    await failure(open((await serveSilence()).url, { ...H2C.options, connectTimeout: 20 }), 'connect_failed')
  })

  it('runs uploads beside feeds on one socket, and cancels one stream alone', async () => {
    const feeds = []
    const { conn, server } = await H2.setUp((request, response) =>
      request.method === 'GET' ? feeds.push(feed(response)) : echo(request, response),
    )
    const [cancelled, kept] = [await conn.get('/', SSE), watch(await conn.get('/', SSE))]
    expect((await conn.post('/', of('a', 'b'))).json().body).to.equal('ab')
    cancelled.cancel()
    await until(() => feeds[0].stream.rstCode === constants.NGHTTP2_CANCEL)
    feeds[1].write('data: a\n\n')
    await until(() => kept.items.length)
    expect(server.accepted).to.equal(1)
  })

  it('does not let paused streams stall their siblings', async () => {
    const floods = []
    const { conn } = await H2C.setUp(
      (request, response) =>
        floods.push(flood(response, () => Buffer.alloc(1 << 16), request.url === '/long' ? 1000 : 50)),
      ONE_SOCKET,
      { maxSessionMemory: 100 },
    )
    // Together they hold more than the session's window.
    for (let count = 0; count < 90; count++) (await conn.get('/long', { async: true })).pause()
    await stalled(() => floods.reduce((sum, { sent }) => sum + sent, 0))
    expect((await conn.get('/')).body).to.have.length(50 << 16)
  })

  it("keeps to the server's stream limit from the first request", async () => {
    let [running, most] = [0, 0]
    const { conn, server } = await H2C.setUp(
      async (_, response) => {
        most = Math.max(most, ++running)
        await turns(3)
        response.end(String(running--))
      },
      ONE_SOCKET,
      { settings: { maxConcurrentStreams: 2 } },
    )
    await Promise.all(Array.from({ length: 20 }, () => conn.post('/', of('once'))))
    expect([most, server.requests.length]).to.deep.equal([2, 20])
  })

  it('does not dial without end for a server that allows no streams', async () => {
    const { conn, server } = await H2C.setUp(echo, {}, { settings: { maxConcurrentStreams: 0 } })
    await failure(conn.get('/', { poolTimeout: 20 }), 'pool_timeout')
    expect(server.accepted).to.equal(1)
  })

  it('lets accepted streams finish after a GOAWAY, and moves the rest', async () => {
    let accepted
    const { conn, server } = await H2C.setUp(
      (request, response) => (accepted ? echo(request, response) : (accepted = feed(response))),
      ONE_SOCKET,
    )
    const notices = noticesOf(conn)
    const events = collect(await conn.get('/', ONCE))
    // Sent before the GOAWAY can have been read.
    accepted.stream.session.goaway(constants.NGHTTP2_NO_ERROR, accepted.stream.id)
    expect((await conn.post('/', 'moved')).json().body).to.equal('moved')
    accepted.end(numbered(1, 2))
    expect(dataOf(await events)).to.deep.equal(['1', '2'])
    expect(server.accepted).to.equal(2)
    expect(await until(() => notices('down')[0])).to.deep.equal({ type: 'down', origin: server.url, killed: [] })
  })

  it('sends a refused request again, a bounded number of times', async () => {
    const server = await H2C.serve(() => {})
    let streams = 0
    server.server.removeAllListeners('stream').on('stream', (stream, headers) => {
      stream.on('error', () => {})
      if (++streams === 3 && headers[':path'] === '/') stream.respond({}, { endStream: true })
      else stream.close(constants.NGHTTP2_REFUSED_STREAM)
    })
    const conn = await server.connect()
    expect((await conn.post('/', 'a')).statusCode).to.equal(200)
    await failure(conn.post('/never', 'a'), 'dropped')
    await failure(conn.post('/never', of('a')), 'dropped')
    expect(streams).to.equal(3 + 11 + 1)
  })

  const FAULTS = {
    'a reset with NO_ERROR': (stream) => stream.destroy(),
    'a reset with CANCEL': (stream) => stream.write('data: cut') && stream.close(constants.NGHTTP2_CANCEL),
    'a reset with INTERNAL_ERROR': (stream) => stream.destroy(new Error('fault')),
    'a session that ends': (stream) => stream.session.destroy(),
    'a GOAWAY with an error': (stream) => stream.session.goaway(constants.NGHTTP2_INTERNAL_ERROR),
    'a socket that closes': (_, server) => server.dropAll(),
  }
  for (const [name, fault] of Object.entries(FAULTS)) {
    it(`takes ${name} for a drop, and keeps what had arrived during a pause`, async () => {
      let response
      const { conn, server } = await H2C.setUp((_, opened) => (response = feed(opened)))
      const stream = await conn.get('/', ONCE)
      const seen = watch(stream)
      stream.pause()
      response.write('data: a\n\n')
      await turns()
      fault(response.stream, server)
      await turns()
      stream.resume()
      await until(() => seen.error || seen.completed)
      expect([dataOf(seen.items), seen.error?.code]).to.deep.equal([['a'], 'dropped'])
    })
  }

  it('keeps a response that was complete when its session was lost during a pause', async () => {
    let response
    const { conn, server } = await H2C.setUp((_, opened) => (response = feed(opened)))
    const stream = await conn.get('/', ONCE)
    stream.pause()
    response.end('data: a\n\n')
    await turns()
    server.dropAll()
    await turns()
    stream.resume()
    expect(dataOf(await collect(stream))).to.deep.equal(['a'])
  })

  for (const goaway of [false, true]) {
    it(`takes an unanswered ping for a drop${goaway ? ', even after a GOAWAY' : ''}`, async () => {
      const server = await H2C.serve((_, response) => feed(response))
      const relay = await relayTo(server.port)
      const clock = fakeClock()
      const conn = await connectTo(relay.url, { ...H2C.options, keepalive: 1000 })
      const notices = noticesOf(conn)
      const seen = watch(await conn.get('/', ONCE))
      if (goaway) server.requests[0].stream.session.goaway()
      const beat = () =>
        turns(50)
          .then(() => clock.tick(1000))
          .then(() => turns(50))
      for (let count = 0; count < 3; count++) await beat()
      relay.dead = true
      await beat()
      expect(seen.error).to.equal(undefined)
      await beat()
      expect(seen.error).to.include({ code: 'dropped' }).and.to.have.property('message').that.includes('keepalive')
      expect(notices('down')[0].killed).to.deep.equal([1])
    })
  }

  it('takes data for a sign of life, as the answer to a ping may be behind it', async () => {
    let response
    const server = await H2C.serve((_, each) => (response = feed(each)))
    const relay = await relayTo(server.port)
    const clock = fakeClock()
    const conn = await connectTo(relay.url, { ...H2C.options, keepalive: 1000 })
    const seen = watch(await conn.get('/', ONCE))
    relay.oneWay = true
    for (let count = 1; count <= 15; count++) {
      response.write(`data: ${count}\n\n`)
      await until(() => seen.items.length === count || seen.error)
      clock.tick(1000)
    }
    await turns(50)
    expect([seen.items.length, seen.error]).to.deep.equal([15, undefined])
    clock.tick(1000)
    await until(() => seen.error)
    expect(seen.error).to.include({ code: 'dropped' })
  })

  it('takes a push that arrives whole in the read that announces it', async () => {
    const server = await H2.serve((_, response) =>
      response.createPushResponse({ ':path': '/pushed' }, (_, pushed) => pushed.end('gift', () => response.end())),
    )
    // Holds the server's bytes back until it has written them all.
    const relay = await listen(
      net.createServer((near) => {
        const far = net.connect(server.port, '127.0.0.1').on('error', () => {})
        near.on('close', () => far.destroy()).pipe(far)
        far.on('data', (bytes) => void turns(20, near.cork(), near.write(bytes)).then(() => near.uncork()))
      }),
      'https',
    )
    const conn = await connectTo(relay.url, { ...H2.options, push: true })
    const notices = noticesOf(conn)
    await conn.get('/')
    expect((await notices('push')[0].response).text()).to.equal('gift')
  })

  it('refuses push unless asked, and then gives each as a notice', async () => {
    const server = await H2.serve((_, response) => {
      if (response.stream.pushAllowed)
        response.createPushResponse({ ':path': '/pushed?v=1' }, (_, pushed) => pushed.end('gift'))
      response.end(String(response.stream.pushAllowed))
    })
    expect((await (await server.connect()).get('/')).text()).to.equal('false')
    const conn = await server.connect({ push: true })
    const notices = noticesOf(conn)
    await conn.get('/')
    const push = await until(() => notices('push')[0])
    expect(push).to.include({ method: 'GET', path: '/pushed' })
    const response = await push.response
    expect([response.statusCode, response.path, response.text()]).to.deep.equal([200, '/pushed?v=1', 'gift'])
  })
})
