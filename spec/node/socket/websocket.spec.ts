import { once } from 'node:events'
import { expect } from 'chai'
import { firstValueFrom } from 'rxjs'
import { CookieJar } from 'tough-cookie'
import { WebSocketServer } from 'ws'
import { collect, failure, fakeClock, noticesOf, stalled, turns, until, watch } from '../../support/helpers.js'
import { HTTP1 } from '../../support/servers.js'

async function setUp({ client = {}, server: serverOptions = {}, connection = {}, greet = () => {} } = {}) {
  const { conn, server } = await HTTP1.setUp((_, response) => response.setHeader('set-cookie', 'a=1').end(), connection)
  const acceptor = new WebSocketServer({ server: server.server, ...serverOptions })
  acceptor.on('connection', (peer) => greet(peer.on('error', () => {})))
  const connect = async (options) => {
    const [[peer, request], socket] = await Promise.all([once(acceptor, 'connection'), conn.websocket('/ws', options)])
    return { peer, request, socket }
  }
  return { conn, server, acceptor, connect, ...(client && (await connect(client))) }
}

describe('a WebSocket', () => {
  const mirror = (peer) => peer.on('message', (data, binary) => peer.send(data, { binary }))

  it('carries text and binary, several frames to a send, and keeps messages that nobody is reading', async () => {
    const { socket } = await setUp({ greet: (peer) => mirror(peer).send('early') })
    await turns()
    expect(await firstValueFrom(socket.messages)).to.equal('early')
    await socket.send(['é', Uint8Array.of(1, 2), ''])
    await socket.send(Buffer.of(3))
    expect(await collect(socket.messages, 4)).to.deep.equal(['é', Buffer.of(1, 2), '', Buffer.of(3)])
    await failure(socket.send({}), 'invalid_argument')
  })

  it('negotiates a subprotocol and compression, with headers, auth and spelling', async () => {
    const { socket, peer, request, server } = await setUp({
      client: { protocols: ['a', 'b'], compress: true, basicAuth: { username: 'u', password: 'p' }, query: { q: 1 } },
      server: { handleProtocols: () => 'b', perMessageDeflate: true },
      connection: { headers: { 'X-A': '1' }, transformHeaderName: (name) => name.toUpperCase() },
      greet: mirror,
    })
    expect([socket.protocol, peer.extensions, request.url]).to.deep.equal(['b', 'permessage-deflate', '/ws?q=1'])
    expect(request.headers).to.include({ authorization: 'Basic dTpw', host: `127.0.0.1:${server.port}` })
    expect(request.rawHeaders).to.include.members(['X-A', 'SEC-WEBSOCKET-KEY'])
    await socket.send('x'.repeat(100_000))
    expect(await firstValueFrom(socket.messages)).to.have.length(100_000)
    expect(request.socket.bytesRead).to.be.below(2000)
  })

  it('shares the cookie jar with requests, both ways', async () => {
    const cookieJar = new CookieJar()
    const { conn, server, acceptor, connect } = await setUp({ client: null, connection: { cookieJar } })
    acceptor.on('headers', (headers) => headers.push('Set-Cookie: b=2'))
    await conn.get('/')
    expect((await connect()).request.headers.cookie).to.equal('a=1')
    await conn.get('/')
    expect(server.requests[1].headers.cookie).to.equal('a=1; b=2')
  })

  it('fails with http_status when refused, and protocol when the handshake is wrong', async () => {
    const verifyClient = ({ req }, done) => done(req.url === '/open', 403, 'keep out')
    const { conn } = await setUp({ client: null, server: { verifyClient, handleProtocols: () => 'other' } })
    const error = await failure(conn.websocket('/'), 'http_status')
    expect([error.statusCode, String(error.body)]).to.deep.equal([403, 'keep out'])
    await failure(conn.websocket('/open', { protocols: 'mine' }), 'protocol')
    await failure(conn.websocket('/open', { protocols: ['a', 'a'] }), 'invalid_argument')
  })

  it('answers pings, and shows them only without silencePings', async () => {
    const { conn, connect } = await setUp({ client: null })
    const notices = noticesOf(conn)
    for (const silencePings of [undefined, false]) {
      const { peer } = await connect({ silencePings })
      peer.ping(String(silencePings))
      await once(peer, 'pong')
    }
    expect(notices()).to.deep.equal([{ type: 'ping', data: Buffer.from('false') }])
  })

  it('pings, and takes a missing pong for a drop', async () => {
    const clock = fakeClock()
    const { socket, peer } = await setUp({ client: { keepalive: 100 }, server: { autoPong: false } })
    const seen = watch(socket.messages)
    for (const answered of [true, true, false]) {
      clock.tick(100)
      await once(peer, 'ping')
      if (answered) peer.pong()
      await turns()
    }
    expect(seen.error).to.equal(undefined)
    clock.tick(100)
    expect((await until(() => seen.error)).code).to.equal('dropped')
  })

  it('closes with a handshake, and refuses to send afterwards', async () => {
    const { socket, peer } = await setUp()
    const seen = watch(socket.messages)
    await failure(socket.close(1006), 'invalid_argument')
    await failure(socket.close(1000, 'x'.repeat(124)), 'invalid_argument')
    const [[code, reason]] = await Promise.all([once(peer, 'close'), socket.close(4000, 'bye'), socket.close()])
    expect([code, String(reason), seen.completed]).to.deep.equal([4000, 'bye', true])
    void socket.send('not awaited')
    await failure(socket.send('late'), 'closed')
  })

  it('waits for the closing handshake no longer than closingTimeout', async () => {
    const { socket, peer, request } = await setUp({ connection: { closingTimeout: 250 } })
    const clock = fakeClock()
    peer.pause()
    let closed = false
    void socket.close().then(() => (closed = true))
    clock.tick(249)
    await turns()
    expect(closed).to.equal(false)
    clock.tick(1)
    await until(() => closed)
    request.socket.destroy()
  })

  it("completes on the server's normal close, and fails on any other end, after the messages before", async () => {
    const { connect } = await setUp({ client: null })
    const ENDS = [
      [(peer) => peer.close(1000)],
      [(peer) => peer.close(1011), 'dropped'],
      [(peer) => peer.terminate(), 'dropped'],
      [(peer) => peer.send('x'.repeat(11)), 'too_large'],
    ]
    for (const [end, code] of ENDS) {
      const { socket, peer } = await connect({ maxMessageSize: 10 })
      peer.send('last', () => end(peer))
      await once(peer, 'close')
      const seen = watch(socket.messages)
      await until(() => seen.completed || seen.error)
      expect([seen.items, seen.error?.code]).to.deep.equal([['last'], code])
    }
  })

  it('says goodbye on shutdown(), and just ends on close()', async () => {
    for (const [ending, expected] of [
      ['shutdown', 1001],
      ['close', 1006],
    ]) {
      const { conn, socket, peer } = await setUp()
      const seen = watch(socket.messages)
      const [[code]] = await Promise.all([once(peer, 'close'), conn[ending]()])
      expect([code, seen.completed]).to.deep.equal([expected, true])
    }
  })

  it('slows a server that sends faster than it is read, without taking the pause for a drop', async () => {
    const clock = fakeClock()
    const { socket, peer } = await setUp({ client: { keepalive: 100 } })
    let sent = 0
    const sendNext = () => sent < 100 && peer.send(Buffer.alloc(1 << 20, sent++), sendNext)
    sendNext()
    expect(await stalled(() => sent)).to.be.below(50)
    for (let count = 0; count < 3; count++) await turns(5, clock.tick(100))
    expect((await collect(socket.messages, 100)).map((message) => message[0])).to.deep.equal([...Array(100).keys()])
  })

  it('makes a sender wait for a server that is not reading', async () => {
    const { socket, peer } = await setUp()
    peer.pause()
    let sent = 0
    const sending = (async () => {
      for (; sent < 100; sent++) await socket.send(Buffer.alloc(1 << 20))
    })()
    expect(await stalled(() => sent)).to.be.below(50)
    peer.resume()
    await sending
  })
})
