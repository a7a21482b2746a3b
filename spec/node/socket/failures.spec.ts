import { inspect } from 'node:util'
import { expect } from 'chai'
import { WebSocketServer } from 'ws'
import { failure, fakeClock, stalled, turns, until, watch } from '../../support/helpers.js'
import { connectTo, HTTP1, HTTPS, overEachTransport, reset, serveRaw } from '../../support/servers.js'

const LARGE = Buffer.alloc(48 << 20)

describe('an upgrade', () => {
  const CALLS = [
    (conn, ...rest) => conn.websocket(...rest),
    (conn, path, options) => conn.upgrade(path, 'irc', options),
  ]

  it('rejects, and does not crash, when its head cannot be written', async () => {
    const { conn } = await HTTP1.setUp(() => {}, { transformHeaderName: () => undefined })
    for (const call of CALLS) await failure(call(conn, '/'), 'invalid_argument')
  })

  it('keeps an echo of the request out of its error', async () => {
    const conn = await connectTo((await serveRaw((socket, head) => socket.write(head))).url)
    for (const call of CALLS) {
      const error = await failure(call(conn, '/?secret', { headers: { authorization: 'secret' } }), 'protocol')
      expect(error.cause).not.to.have.property('rawPacket')
      expect(inspect(error, { depth: 9 })).not.to.include('secret')
    }
  })
})

overEachTransport(
  'a large WebSocket send',
  (transport) => {
    async function setUp(options = {}) {
      const { conn, server } = await transport.setUp(() => {})
      let peer
      new WebSocketServer({ server: server.server }).on('connection', (wire, request) => {
        peer = request.socket.pause()
        wire.on('error', () => {})
      })
      return { socket: await conn.websocket('/', options), peer, server }
    }

    it('rejects if it is cut', async () => {
      const { socket, server } = await setUp()
      const sent = failure(socket.send(LARGE), 'dropped')
      await turns()
      server.sockets.forEach(reset)
      await sent
    })

    it('is not taken for dead while the server reads, and is once it stops', async () => {
      const clock = fakeClock()
      const { socket, peer } = await setUp({ keepalive: 1000 })
      const seen = watch(socket.messages)
      void socket.send(LARGE)
      const beat = () => stalled(() => peer.bytesRead).then(() => turns(20, clock.tick(1000)))
      for (let beats = 1; beats <= 4; beats++) {
        await beat()
        const stop = () => peer.bytesRead > beats * (6 << 20) && peer.pause().off('data', stop)
        peer.on('data', stop).resume()
        await until(() => peer.isPaused())
      }
      await beat()
      expect(seen.error).to.equal(undefined)
      await beat()
      expect((await until(() => seen.error)).message).to.include('keepalive')
    })
  },
  [HTTP1, HTTPS],
)
