import net from 'node:net'
import tls from 'node:tls'
import { expect } from 'chai'
import { ca, serverIdentity } from '../../support/certificates.js'
import { until, watch } from '../../support/helpers.js'
import { serveProxy } from '../../support/proxies.js'
import { connectTo, listen, reset } from '../../support/servers.js'

/** Only the end of its socket ends this response, so a cut that looks like an end would make it look whole. */
const CLOSE_DELIMITED = 'HTTP/1.1 200 OK\r\n\r\ndata: a\n\n'

/** HTTP/2 frames, written by hand because Node's own `close()` would send END_STREAM first. */
const resetStream = (code) => Buffer.of(0, 0, 4, 3, 0, 0, 0, 0, 1, 0, 0, 0, code)
const goAway = (code) => Buffer.of(0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, code)

async function serveOrigin(scheme) {
  const answered = []
  const answer = (socket) =>
    socket.on('error', () => {}).once('data', () => answered.push(socket) && socket.write(CLOSE_DELIMITED))
  const server = await listen(
    scheme === 'https' ? tls.createServer(serverIdentity, answer) : net.createServer(answer),
    scheme,
  )
  return { url: server.url, answered }
}

/** Stands in front of an HTTP/2 proxy, so that a test can write to the client in its name. */
async function serveFront(proxy) {
  const clients = []
  const front = await listen(
    tls.createServer({ ...serverIdentity, ALPNProtocols: ['h2'] }, (client) => {
      const back = tls.connect({ host: '127.0.0.1', port: proxy.port, ca, ALPNProtocols: ['h2'] })
      clients.push(client.on('error', () => {}).on('close', () => back.destroy()))
      client.pipe(back.on('error', () => {})).pipe(client)
    }),
  )
  return { url: proxy.url.replace(String(proxy.port), front.port), clients }
}

async function follow(origin, proxy) {
  const conn = await connectTo(origin.url, { proxy, proxyProtocols: ['h2', 'http/1.1'], tls: { ca } })
  const seen = watch(conn.sse('/', { reconnect: 'never' }))
  await until(() => seen.items.length)
  return () => until(() => seen.error?.code ?? (seen.completed && 'completed'))
}

for (const scheme of ['http', 'https']) {
  describe(`a close-delimited ${scheme} body`, () => {
    for (const kinds of [['http'], ['https'], ['h2'], ['socks5'], ['socks5s'], ['https', 'h2'], ['h2', 'socks5s']]) {
      it(`through ${kinds.join(' and ')} is whole after an end, and dropped after a reset`, async () => {
        const [origin, proxies] = [await serveOrigin(scheme), await Promise.all(kinds.map(serveProxy))]
        const route = proxies.map(({ url }) => url)
        const ended = await follow(origin, route)
        origin.answered[0].end()
        expect(await ended()).to.equal('completed')
        const cut = await follow(origin, route)
        for (const socket of proxies[0].sockets) reset(socket)
        expect(await cut()).to.equal('dropped')
      })
    }

    const CUTS = {
      'resets the stream with CANCEL': (client) => client.write(resetStream(8)),
      'resets the stream with NO_ERROR': (client) => client.write(resetStream(0)),
      'resets the stream with CONNECT_ERROR': (client) => client.write(resetStream(10)),
      'goes away and closes': (client) => client.end(goAway(0)),
      'goes away with an error': (client) => client.write(goAway(2)),
      closes: (client) => client.end(),
    }
    for (const [name, cut] of Object.entries(CUTS)) {
      it(`is dropped when an HTTP/2 proxy ${name}`, async () => {
        const front = await serveFront(await serveProxy('h2'))
        const outcome = await follow(await serveOrigin(scheme), front.url)
        cut(front.clients[0])
        expect(await outcome()).to.equal('dropped')
      })
    }
  })
}
