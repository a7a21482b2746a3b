import { join } from 'node:path'
import { expect } from 'chai'
import { defineProfile, open, sse } from '../../lib/index.js'
import { ca, clientIdentity } from '../support/certificates.js'
import { afterTest } from '../support/cleanup.js'
import { failure, fakeClock, scratchFolder, SSE, turns, until } from '../support/helpers.js'
import {
  connectTo,
  echo,
  H2,
  HTTP1,
  HTTPS,
  overEachTransport,
  serveSilence,
  stoppedServer,
} from '../support/servers.js'

describe('open', () => {
  it('takes a host and port, with or without a scheme, or an origin', async () => {
    const { port, url } = await HTTP1.serve(echo)
    const options = { headers: { 'x-a': '1' } }
    const FORMS = [
      ['127.0.0.1', port],
      ['127.0.0.1', port, 'http'],
      ['127.0.0.1', port, undefined],
      [url],
      [new URL(url)],
    ]
    for (const form of FORMS) {
      const conn = await connectTo(...form, options)
      expect(conn.info()).to.deep.equal({
        origin: url,
        protocol: 'http/1.1',
        connections: 1,
        streams: 0,
        queued: 0,
        waiting: 0,
      })
      expect((await conn.get('/')).json().headers).to.include({ 'x-a': '1', host: `127.0.0.1:${port}` })
    }
  })

  it('takes credentials from the origin, and does not show them', async () => {
    const { url } = await HTTP1.serve(echo)
    const conn = await connectTo(url.replace('//', '//u:p%zz%21@'))
    expect((await conn.get('/')).json().headers.authorization).to.equal(`Basic ${btoa('u:p%zz!')}`)
    expect(conn.info().origin).to.equal(url)
  })

  it('assumes https on port 443', async () => {
    const socketPath = join(await scratchFolder(), 's')
    await HTTPS.serve(echo, {}, { path: socketPath })
    expect((await connectTo('localhost', 443, { socketPath, tls: { ca } })).info().origin).to.equal('https://localhost')
  })

  it('fails with connect_failed when nothing listens, or the handshake stalls', async () => {
    const error = await failure(open((await stoppedServer()).url), 'connect_failed')
    expect(error.cause.code).to.equal('ECONNREFUSED')
    const silent = await serveSilence()
    const stalled = await failure(open('127.0.0.1', silent.port, 'https', { connectTimeout: 20 }), 'connect_failed')
    expect(stalled.message).to.include('connectTimeout')
    await until(() => silent.accepted === 1 && silent.sockets.size === 0)
  })

  it('dials again connectRetries times', async () => {
    const server = await stoppedServer()
    const clock = fakeClock()
    const options = { connectRetries: 2, connectRetryDelay: 700, connectTimeout: Infinity }
    const tickOnceWaiting = () => until(() => clock.countTimers() === 1).then(() => clock.tickAsync(700))
    const failed = failure(open(server.url, options), 'connect_failed')
    await tickOnceWaiting()
    await tickOnceWaiting()
    await failed
    const opening = connectTo(server.url, options)
    await until(() => clock.countTimers() === 1)
    await server.start()
    await tickOnceWaiting()
    expect((await (await opening).get('/')).text()).to.equal('up')
  })

  it('layers the default profile, a named one and its own options', async () => {
    const server = await HTTP1.serve(echo)
    afterTest(() => defineProfile('default', {}))
    defineProfile('default', { headers: { a: 'default', b: 'default', c: 'default' }, pool: { minConnections: 2 } })
    defineProfile('named', { headers: { B: 'named', C: 'named' }, pool: { maxConnections: 3 } })
    const conn = await server.connect({ profile: 'named', headers: { c: 'own' }, pool: { minConnections: undefined } })
    expect((await conn.get('/')).json().headers).to.include({ a: 'default', b: 'named', c: 'own' })
    expect(conn.info().connections).to.equal(2)
    expect(() => defineProfile('bad', { pool: { size: 1 } })).to.throw('pool.size')
  })
})

overEachTransport('an address', (transport) => {
  it('may be IPv6, with or without brackets', async () => {
    const server = await transport.serve(echo, {}, { host: '::1', port: 0 })
    const scheme = new URL(server.url).protocol.slice(0, -1)
    for (const form of [['::1', server.port, scheme], ['[::1]', server.port, scheme], [server.url]]) {
      const { headers } = (await (await connectTo(...form, transport.options)).get('/')).json()
      expect(headers.host ?? headers[':authority']).to.equal(`[::1]:${server.port}`)
    }
  })

  transport.itOnSockets('may be a Unix socket', async () => {
    const socketPath = join(await scratchFolder(), 's')
    const server = await transport.serve(echo, {}, { path: socketPath })
    expect((await (await server.connect({ socketPath })).get('/a')).json().url).to.equal('/a')
  })
})

overEachTransport(
  'TLS',
  (transport) => {
    it('verifies the certificate and the name by default', async () => {
      const server = await transport.serve(echo)
      expect((await failure(open(server.url), 'connect_failed')).message).to.include('tls.ca')
      await failure(open(server.url, { tls: { ca, servername: 'other.test' } }), 'connect_failed')
      await connectTo(server.url, { tls: { rejectUnauthorized: false } })
    })

    it('presents a client certificate, but not where a redirect leads', async () => {
      const whoami = (request, response) => {
        if (request.url === '/away') response.writeHead(302, { location: other.url }).end()
        else response.end(String(request.socket.getPeerCertificate().subject?.CN))
      }
      const asking = { ca, requestCert: true, rejectUnauthorized: false }
      const other = await transport.serve(whoami, asking)
      const { conn } = await transport.setUp(whoami, { tls: { ca, ...clientIdentity } }, asking)
      expect((await conn.get('/')).text()).to.equal('test client')
      expect((await conn.get('/away', { maxRedirects: 1 })).text()).to.equal('undefined')
    })
  },
  [HTTPS, H2],
)

describe('bad input', () => {
  it('is refused by name before any dial', async () => {
    const server = await HTTP1.serve(echo)
    const { port, url } = server
    const BAD = [
      ...['', 'a b', 'http://a', 'a:80', 'a/b', 'u@a', 7].map((host) => ['host', [host, port]]),
      ...[0, 65_536, 1.5, '80', NaN].map((wrong) => ['port', ['127.0.0.1', wrong]]),
      ['port', ['localhost']],
      ['scheme', ['127.0.0.1', port, 'ftp']],
      ['origin', ['ftp://127.0.0.1']],
      ['origin', [`${url}/path?secret`]],
      ['options', ['127.0.0.1', port, 'http', 5]],
      ['tls', ['127.0.0.1', port, 'https', { tls: { cert: 'secret', key: 'secret' } }]],
      ...Object.entries({
        conectTimeout: { conectTimeout: 1 },
        connectTimeout: { connectTimeout: -1 },
        protocols: { protocols: [] },
        'pool.maxStreams': { pool: { maxStreams: 0 } },
        'pool.minConnections': { pool: { minConnections: 3, maxConnections: 2 } },
        profile: { profile: 'missing' },
        'proxy[1]': { proxy: [url, 'ftp://u:secret@127.0.0.1'] },
        socketPath: { socketPath: '/s', proxy: url },
        cookieJar: { cookieJar: {} },
        'basicAuth.password': { basicAuth: { username: 'u' } },
      }).map(([name, options]) => [name, [url, options]]),
    ]
    for (const [name, args] of BAD) {
      expect((await failure(open(...args), 'invalid_argument')).message)
        .to.include(name)
        .and.not.to.include('secret')
    }
    await failure(sse('nonsense'), 'invalid_argument')
    await failure(sse(url, { handleEvent() {} }), 'invalid_argument')
    await failure(sse(url, { headers: { 'a b': '' } }), 'invalid_argument')
    await turns()
    expect(server.accepted).to.equal(0)
  })

  it('is refused by name before anything is sent', async () => {
    const { conn, server } = await HTTP1.setUp(echo)
    const circular = {}
    circular.self = circular
    const OPTIONS = {
      timout: { timout: 1 },
      timeout: { timeout: '5' },
      'X-A': { headers: { 'X-A': 'secret\r\nX-B: 1' } },
      'X-B': { headers: { 'X-B': '☃' } },
      'X-C': { headers: { 'X-C': {} } },
      Authorization: { headers: [['Authorization: secret', '']] },
      headers: { headers: 'a' },
      'Content-Length': { headers: { 'Content-Length': 3 }, body: 'a' },
      'basicAuth.username': { basicAuth: { username: 'a:b', password: 'secret' } },
      'query.a': { query: { a: {} } },
      body: { body: { a: 1 } },
      json: { json: circular },
      both: { json: 1, body: '' },
      signal: { signal: {} },
      async: { async: 'yes' },
      asyncMode: { asyncMode: 'sse' },
      reconnect: { ...SSE, reconnect: true },
      'backoff.intial': { ...SSE, backoff: { intial: 1 } },
      'queueLimit.entries': { ...SSE, queueLimit: { entries: 0 } },
      lastEventId: { ...SSE, lastEventId: 'a\nb' },
      checkpoint: { async: true, checkpoint: { load() {}, save() {} } },
      options: null,
    }
    for (const [name, options] of Object.entries(OPTIONS)) {
      expect((await failure(conn.get('/', options), 'invalid_argument')).message)
        .to.include(name)
        .and.not.to.include('secret')
    }
    for (const path of ['a', '', '*', 'http://a/', '/a\r\nb', '/\uD800', undefined]) {
      expect((await failure(conn.get(path), 'invalid_argument')).message).to.include('path')
    }
    for (const method of ['', 'A B', 'CONNECT']) await failure(conn.request(method, '/'), 'invalid_argument')
    await failure(conn.post('/', 'a', { body: 'b' }), 'invalid_argument')
    await turns()
    expect(server.requests).to.have.length(0)
  })
})
