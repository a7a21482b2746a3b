import net from 'node:net'
import tls from 'node:tls'
import { inspect } from 'node:util'
import { expect } from 'chai'
import { firstValueFrom } from 'rxjs'
import { WebSocketServer } from 'ws'
import { open } from '../../../lib/index.js'
import { originOf } from '../../../lib/http/origin.js'
import { routeTo } from '../../../lib/node/dial/proxy-route.js'
import { ca, serverIdentity } from '../../support/certificates.js'
import { afterTest } from '../../support/cleanup.js'
import { collect, dataOf, failure, turns, until } from '../../support/helpers.js'
import { serveProxy } from '../../support/proxies.js'
import {
  connectTo,
  echo,
  feed,
  H2,
  H2C,
  HTTP1,
  HTTPS,
  listen,
  serveSilence,
  stoppedServer,
} from '../../support/servers.js'

const KINDS = ['http', 'https', 'socks5']
const CHAINS = [[], ...KINDS.map((kind) => [kind]), ...KINDS.flatMap((first) => KINDS.map((second) => [first, second]))]

const speakHttp = (transport) => async (options) => {
  const { conn, server } = await transport.setUp(
    (request, response) => (request.method === 'GET' ? feed(response, 'data: a\n\n') : echo(request, response)),
    options,
  )
  expect(dataOf(await collect(conn.sse('/'), 1))).to.deep.equal(['a'])
  const big = 'x'.repeat(200_000)
  const sent = (await conn.post('/', big)).json()
  expect([conn.info().protocol, sent.body === big]).to.deep.equal([transport.protocol, true])
  expect(sent.headers).not.to.have.any.keys('proxy-authorization', 'authorization')
  return { conn, server }
}

const speakWebSocket = (transport) => async (options) => {
  const { conn, server } = await transport.setUp(echo, options, { allowHTTP1: true })
  new WebSocketServer({ server: server.server }).on('connection', (socket) =>
    socket.on('message', (data) => socket.send(`${data}!`)),
  )
  const socket = await conn.websocket('/')
  await socket.send('hi')
  expect(await firstValueFrom(socket.messages)).to.equal('hi!')
  return { conn, server }
}

const speakRaw = (scheme, create) => async (options) => {
  const server = await listen(
    create((socket) => socket.on('error', () => {}).write('early ') && socket.pipe(socket)),
    scheme,
  )
  const conn = await connectTo(server.url, options)
  const socket = await conn.tunnel()
  await turns()
  socket.end('late')
  expect((await collect(socket)).join('')).to.equal('early late')
  return { conn, server }
}

const ORIGINS = {
  'HTTP/1.1': speakHttp(HTTP1),
  HTTPS: speakHttp(HTTPS),
  'HTTP/2': speakHttp(H2),
  'HTTP/2 without TLS': speakHttp(H2C),
  WebSocket: speakWebSocket(HTTP1),
  'WebSocket beside HTTP/2': speakWebSocket(H2),
  'raw TCP': speakRaw('http', net.createServer),
  'raw TLS': speakRaw('https', (handler) => tls.createServer(serverIdentity, handler)),
}

describe('the dialler', () => {
  for (const chain of CHAINS) {
    describe(`through ${chain.join(' then ') || 'no proxy'}`, () => {
      for (const [name, speak] of Object.entries(ORIGINS)) {
        it(`reaches ${name}`, async () => {
          const proxies = await Promise.all(chain.map(serveProxy))
          const { conn, server } = await speak({ proxy: proxies.map(({ url }) => url), tls: { ca } })
          const stops = [...proxies, server]
          for (const [index, { targets }] of proxies.entries())
            expect([...new Set(targets)]).to.deep.equal([stops[index + 1].port])
          await conn.close()
          await until(() => stops.every(({ sockets }) => sockets.size === 0))
        })
      }
    })
  }

  for (const kind of KINDS) {
    it(`names the ${kind} hop that refused and why, but no credentials`, async () => {
      const [first, second, down] = [await serveProxy('http'), await serveProxy(kind), await stoppedServer()]
      const REFUSALS = [
        [second.url.replace('ret@', 'rets@'), /407|Authentication/],
        [second.url, /502|ConnectionRefused/],
      ]
      for (const [url, reason] of REFUSALS) {
        const error = await failure(open(down.url, { proxy: [first.url, url], tls: { ca } }), 'connect_failed')
        expect(error.message).to.include(`proxy 2 of 2 (${kind}://127.0.0.1:${second.port})`).and.to.match(reason)
        expect(inspect(error, { depth: 9 })).not.to.match(/sec(@|%40)ret/)
      }
    })

    it(`counts a silent ${kind} proxy against connectTimeout`, async () => {
      const [silent, origin] = [await serveSilence(), await HTTP1.serve(echo)]
      const error = await failure(
        origin.connect({ proxy: `${kind}://127.0.0.1:${silent.port}`, connectTimeout: 100 }),
        'connect_failed',
      )
      expect(error.message).to.include('proxy 1 of 1').and.to.include('connectTimeout')
      await until(() => silent.sockets.size === 0)
    })

    it(`reaches an IPv6 origin through ${kind}`, async () => {
      const [proxy, server] = [await serveProxy(kind), await H2.serve(echo, {}, { host: '::1', port: 0 })]
      expect((await (await server.connect({ proxy: proxy.url })).get('/')).statusCode).to.equal(200)
    })
  }

  it("verifies an HTTPS proxy's certificate", async () => {
    const [proxy, server] = [await serveProxy('https'), await HTTP1.serve(echo)]
    expect((await failure(server.connect({ proxy: proxy.url }), 'connect_failed')).message).to.include('proxy 1')
  })

  it("reads the environment for 'env' only", async () => {
    const [proxy, server] = [await serveProxy('http'), await HTTP1.serve(echo)]
    const saved = { ...process.env }
    afterTest(() => {
      for (const name of ['http_proxy', 'no_proxy']) delete process.env[name]
      Object.assign(process.env, saved)
    })
    Object.assign(process.env, { http_proxy: proxy.url, no_proxy: 'other.test' })
    await server.connect()
    expect(proxy.targets).to.have.length(0)
    await server.connect({ proxy: 'env' })
    expect(proxy.targets).to.deep.equal([server.port])
  })

  it('picks the variable by scheme, and honours NO_PROXY', () => {
    const hostFor = (url, NO_PROXY) =>
      routeTo(originOf(new URL(url)), 'env', {
        HTTP_PROXY: 'plain.test:1',
        HTTPS_PROXY: 'socks5://secure.test',
        NO_PROXY,
      })[0]?.host
    expect([hostFor('http://a.test'), hostFor('https://a.test')]).to.deep.equal(['plain.test', 'secure.test'])
    for (const list of ['*', 'a.test', '.a.test', '*.A.test', 'x, b.a.test:80'])
      expect(hostFor('http://b.a.test', list), list).to.equal(undefined)
    for (const list of ['', 'st', 'b.a.test:81', '127.0.0.0/8', 'a/99'])
      expect(hostFor('http://b.a.test', list), list).to.equal('plain.test')
    for (const list of ['::1', '[::1]:80', '::/64']) expect(hostFor('http://[::1]', list), list).to.equal(undefined)
    expect(hostFor('http://127.0.0.2', '127.0.0.0/8')).to.equal(undefined)
  })
})
