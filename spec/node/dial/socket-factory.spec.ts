import dns from 'node:dns'
import net from 'node:net'
import tls from 'node:tls'
import { inspect } from 'node:util'
import { expect } from 'chai'
import { firstValueFrom } from 'rxjs'
import sinon from 'sinon'
import { WebSocketServer } from 'ws'
import { open } from '../../../lib/index.js'
import { parseOrigin } from '../../../lib/node/dial/address.js'
import { routeTo } from '../../../lib/node/dial/proxy-route.js'
import { ca, serverIdentity } from '../../support/certificates.js'
import { afterTest } from '../../support/cleanup.js'
import { clientSockets, collect, dataOf, failure, fakeClock, turns, until } from '../../support/helpers.js'
import { startCode } from '../../support/programs.js'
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

const KINDS = ['http', 'https', 'h2', 'socks5', 'socks5s']
const TRUSTING = { tls: { ca }, proxyProtocols: ['h2', 'http/1.1'] }
const schemeOf = (kind) => (kind === 'h2' ? 'https' : kind)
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
          const { conn, server } = await speak({ proxy: proxies.map(({ url }) => url), ...TRUSTING })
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
        const error = await failure(open(down.url, { proxy: [first.url, url], ...TRUSTING }), 'connect_failed')
        expect(error.message)
          .to.include(`proxy 2 of 2 (${schemeOf(kind)}://127.0.0.1:${second.port})`)
          .and.to.match(reason)
        expect(inspect(error, { depth: 9 })).not.to.match(/sec(@|%40)ret/)
      }
    })

    it(`counts a silent ${kind} proxy against connectTimeout`, async () => {
      const [silent, origin] = [await serveSilence(), await HTTP1.serve(echo)]
      const error = await failure(
        origin.connect({ proxy: `${schemeOf(kind)}://127.0.0.1:${silent.port}`, connectTimeout: 100 }),
        'connect_failed',
      )
      expect(error.message).to.include('proxy 1 of 1').and.to.include('connectTimeout')
      await until(() => silent.sockets.size === 0)
    })

    it(`reaches an IPv6 origin through ${kind}`, async () => {
      const [proxy, server] = [await serveProxy(kind), await H2.serve(echo, {}, { host: '::1', port: 0 })]
      expect((await (await server.connect({ proxy: proxy.url, ...TRUSTING })).get('/')).statusCode).to.equal(200)
    })
  }

  it('asks a proxy that refuses CONNECT to forward, but for plain HTTP requests only', async () => {
    const [origin, secure] = [await HTTP1.serve(echo), await HTTPS.serve(echo)]
    const proxy = await HTTP1.serve(echo)
    let refusals = 0
    proxy.server.on('connect', (_, socket) => socket.end('HTTP/1.1 403 No\r\n\r\n', () => refusals++))
    const options = { proxy: proxy.url.replace('//', '//u:p@') }
    const conn = await origin.connect({ ...options, pool: { minConnections: 2 } })
    const sent = (await conn.post('/a?b', 'c')).json()
    expect([sent.url, sent.body, sent.headers['proxy-authorization'], refusals]).to.deep.equal([
      `${origin.url}/a?b`,
      'c',
      'Basic dTpw',
      1,
    ])
    await failure(conn.tunnel(), 'connect_failed')
    expect((await failure(secure.connect(options), 'connect_failed')).statusCode).to.equal(403)
  })

  it('tries further addresses beside a slow one, and does not give that one up', async () => {
    const server = await HTTP1.serve(echo)
    const addresses = [
      { address: '127.0.0.1', family: 4 },
      { address: '::1', family: 6 },
    ]
    sinon.stub(dns, 'lookup').yieldsAsync(null, addresses)
    const connect = sinon.stub(net.Socket.prototype, 'connect').callThrough()
    connect.onFirstCall().returnsThis()
    const [sockets, clock] = [clientSockets(), fakeClock()]
    const opening = connectTo('localhost', server.port)
    await until(() => connect.called)
    clock.tick(250)
    await until(() => sockets.at(-1)?.destroyed)
    clock.tick(4000)
    connect.wrappedMethod.apply(connect.firstCall.thisValue, connect.firstCall.args)
    expect((await (await opening).get('/')).statusCode).to.equal(200)
    await server.stop()
    expect((await failure(open('localhost', server.port), 'connect_failed')).cause.errors).to.have.length(2)
  })

  it('refuses a SOCKS password that is too long', async () => {
    const { url, port } = await HTTP1.serve(echo)
    await failure(open(url, { proxy: `socks5://u:${'p'.repeat(256)}@127.0.0.1:${port}` }), 'invalid_argument')
  })

  it('does not keep the process alive with an idle tunnel through an HTTP/2 proxy, but does with a stream', async () => {
    const proxy = await serveProxy('h2')
    const server = await H2.serve((_, response) => setTimeout(() => response.end('late'), 50))
    const { status, stdout } = await startCode(`
      const conn = await open('${server.url}', ${JSON.stringify({ ...TRUSTING, proxy: proxy.url })})
      for await (const chunk of conn.binary('/')) console.log(String(chunk))`).exited
    expect([status, stdout]).to.deep.equal([0, 'late\n'])
  })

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
      routeTo(parseOrigin(url), 'env', {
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
