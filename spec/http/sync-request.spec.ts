import { getEventListeners } from 'node:events'
import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import { expect } from 'chai'
import { Observable, of } from 'rxjs'
import sinon from 'sinon'
import { failure, fakeClock, noticesOf, turns, until } from '../support/helpers.js'
import { cut, echo, overEachTransport } from '../support/servers.js'

overEachTransport('a sync request', (transport) => {
  it('is made with every verb', async () => {
    const { conn, server } = await transport.setUp(echo)
    for (const verb of ['get', 'options', 'delete']) {
      expect((await conn[verb]('/a')).json()).to.include({ method: verb.toUpperCase(), url: '/a', body: '' })
    }
    for (const verb of ['post', 'put', 'patch']) {
      expect((await conn[verb]('/a', 'é')).json()).to.include({ method: verb.toUpperCase(), body: 'é' })
      expect((await conn[verb]('/a')).json().headers).to.include({ 'content-length': '0' })
    }
    expect((await conn.request('report', '/a', { body: Uint8Array.of(65) })).json()).to.include({
      method: 'REPORT',
      body: 'A',
    })
    expect((await conn.delete('/a', { body: 'why' })).json().body).to.equal('why')
    expect((await conn.head('/a')).body).to.have.length(0)
    if (transport.ownSockets) expect((await conn.options('*')).json()).to.include({ method: 'OPTIONS', url: '*' })
    else await failure(conn.options('*'), 'invalid_argument')
    expect(conn.info()).to.include({ origin: server.url, protocol: transport.protocol })
  })

  it('resolves whatever the status, with headers and trailers', async () => {
    const { conn } = await transport.setUp((_, response) => {
      response.writeHead(500, { 'X-Many': ['a', 'b'], 'Set-Cookie': 'one=1' }).write('oh ')
      response.addTrailers({ 'X-Sum': '7' })
      response.end('no')
    })
    const response = await conn.get('/')
    expect(response.statusCode).to.equal(500)
    expect(response.headers).to.deep.include({ 'x-many': 'a, b', 'set-cookie': ['one=1'] })
    expect(response.headers).not.to.have.property(':status')
    expect(response.body).to.deep.equal(Buffer.from('oh no'))
    expect(response.trailers).to.deep.equal(transport.ownSockets ? { 'x-sum': '7' } : {})
    expect(() => response.json())
      .to.throw()
      .with.property('code', 'invalid_data')
  })

  it("merges headers over the connection's, in any of their forms", async () => {
    const { conn } = await transport.setUp(echo, { headers: { 'X-A': 'conn', 'X-B': 'conn' } })
    for (const headers of [{ 'x-a': 1, 'x-c': undefined }, [['X-a', '1']], new Headers({ 'X-A': '1' })]) {
      const sent = (await conn.get('/', { headers })).json().headers
      expect(sent)
        .to.include({ 'x-a': '1', 'x-b': 'conn', 'user-agent': 'shotgun-sse' })
        .and.not.to.have.property('x-c')
    }
    const headers = [
      ['User-Agent', 'mine'],
      ['X-A', '1'],
      ['x-a', '2'],
    ]
    expect((await conn.get('/', { headers })).json().headers).to.include({ 'user-agent': 'mine', 'x-a': '1, 2' })
  })

  it('is not upset by headers that belong to the transport', async () => {
    const { conn } = await transport.setUp(echo)
    const headers = { Connection: 'keep-alive', 'Keep-Alive': 'timeout=5', 'Transfer-Encoding': 'chunked', TE: 'gzip' }
    const sent = (await conn.post('/', 'a', { headers: { ...headers, Upgrade: 'x', Host: 'other.test' } })).json()
    expect(sent.body).to.equal('a')
    if (transport.ownSockets) expect(sent.headers.host ?? sent.headers[':authority']).to.equal('other.test')
  })

  it('sends basic auth as UTF-8', async () => {
    const { conn } = await transport.setUp(echo, { basicAuth: { username: 'zoë', password: 'a:b' } })
    const authorization = async (options) => (await conn.get('/', options)).json().headers.authorization
    expect(await authorization()).to.equal('Basic em/DqzphOmI=')
    expect(await authorization({ basicAuth: { username: 'u', password: 'p' } })).to.equal('Basic dTpw')
    expect(await authorization({ headers: { authorization: 'Bearer t' } })).to.equal('Bearer t')
  })

  it('encodes the path and the query, and serialises json', async () => {
    const { conn } = await transport.setUp(echo)
    const query = { q: 'a&b', n: [1, 2], none: undefined }
    expect((await conn.get('/a b/é%20#?x=1', { query })).json().url).to.equal('/a%20b/%C3%A9%20%23?x=1&q=a%26b&n=1&n=2')
    expect((await conn.get('//a/../b', { query: new URLSearchParams('k=v') })).json().url).to.equal(
      transport.ownSockets ? '//a/../b?k=v' : '//b?k=v',
    )
    const sent = (await conn.post('/', undefined, { json: null })).json()
    expect([sent.body, sent.headers['content-type']]).to.deep.equal(['null', 'application/json'])
  })

  it('streams a body from each kind of source', async () => {
    const { conn, server } = await transport.setUp(echo)
    const big = 'x'.repeat(1 << 20)
    async function* generate() {
      yield* ['a', '', Buffer.from(big)]
    }
    for (const body of [Readable.from(['a', big]), generate(), of('a', big), new Blob(['a', big]).stream()]) {
      expect((await conn.post('/', body)).json().body === `a${big}`).to.equal(true)
    }
    expect((await conn.put('/', of('ab', 'c'), { headers: { 'content-length': 3 } })).json().body).to.equal('abc')
    expect((await conn.put('/', of())).json().body).to.equal('')
    if (transport.ownSockets) expect(server.accepted).to.equal(1)
  })

  it('refuses a stream that has been sent before', async () => {
    const { conn } = await transport.setUp(echo)
    const body = Readable.from(['a'])
    await conn.post('/', body)
    await failure(conn.post('/', body), 'invalid_argument')
  })

  it('never lets the server take a failed upload for a whole one', async () => {
    let outcome
    const { conn, server } = await transport.setUp((request) => {
      request
        .resume()
        .on(
          'close',
          () => (outcome = (request.stream ? request.stream.rstCode === 0 : request.complete) ? 'whole' : 'cut'),
        )
    })
    const broken = new Error('disk')
    async function* body() {
      yield 'a'
      await until(() => server.requests.length)
      throw broken
    }
    expect((await failure(conn.post('/', body()), 'aborted')).cause).to.equal(broken)
    expect(await until(() => outcome)).to.equal('cut')
    await failure(conn.post('/', createReadStream('no/such/file')), 'aborted')
    await failure(conn.post('/', of({})), 'invalid_argument')
    await failure(conn.post('/', of('abc'), { headers: { 'content-length': 2 } }), 'invalid_argument')
    await failure(conn.post('/', of('abc'), { headers: { 'content-length': 4 } }), 'invalid_argument')
  })

  transport.itOnSockets('lets go of the body when the server answers early', async () => {
    const { conn } = await transport.setUp((_, response) => response.writeHead(413).end())
    const teardown = sinon.spy()
    const readable = new Readable({ read() {} })
    for (const body of [new Observable(() => teardown), readable])
      expect((await conn.post('/', body)).statusCode).to.equal(413)
    await until(() => teardown.called && readable.destroyed)
  })

  it('is not kept from its response by a body that is always ready', async () => {
    const { conn } = await transport.setUp((_, response) => response.writeHead(413).end())
    let finished = false
    async function* endless() {
      try {
        yield 'a'
        for (let count = 0; count < 1e6; count++) yield ''
        throw new Error('The response was never read')
      } finally {
        finished = true
      }
    }
    expect((await conn.post('/', endless())).statusCode).to.equal(413)
    await until(() => finished)
  })

  it('times out to the millisecond, aborts on the server, and leaves the connection usable', async () => {
    let closed = false
    const { conn, server } = await transport.setUp((request, response) => {
      if (request.url === '/ok') return response.end('ok')
      response.on('close', () => (closed = true)).write('partial')
    })
    const clock = fakeClock()
    const settled = sinon.spy()
    const timedOut = failure(conn.get('/slow?token=secret', { timeout: 10 }), 'timeout').finally(settled)
    await until(() => server.requests.length)
    await clock.tickAsync(9)
    expect(settled.called).to.equal(false)
    await clock.tickAsync(1)
    expect((await timedOut).message)
      .to.include('/slow timed out after 10 ms')
      .and.not.to.include('secret')
    await until(() => closed)
    expect((await conn.get('/ok')).text()).to.equal('ok')
  })

  it('takes a timeout that is too long for a timer as a long one', async () => {
    const { conn } = await transport.setUp((_, response) => setTimeout(() => response.end(), 5))
    for (const timeout of [Infinity, 2 ** 40]) expect((await conn.get('/', { timeout })).statusCode).to.equal(200)
  })

  it('ends on its signal, and sends nothing if that is already aborted', async () => {
    const { conn, server } = await transport.setUp(() => {})
    const controller = new AbortController()
    const { signal } = controller
    const requests = Array.from({ length: 12 }, () => failure(conn.get('/', { signal }), 'aborted'))
    await until(() => server.requests.length === 12)
    expect(getEventListeners(signal, 'abort')).to.have.length(1)
    controller.abort('why')
    expect((await Promise.all(requests))[0].cause).to.equal('why')
    await failure(conn.get('/', { signal }), 'aborted')
    await turns()
    expect(server.requests).to.have.length(12)
    expect(getEventListeners(signal, 'abort')).to.have.length(0)
  })

  it('does not take a cut body for a whole one', async () => {
    const { conn } = await transport.setUp((request, response) =>
      cut(response.writeHead(200, request.url === '/sized' ? { 'content-length': 10 } : {}), 'half'),
    )
    await failure(conn.get('/sized'), 'dropped')
    await failure(conn.get('/unsized'), 'dropped')
  })

  it('holds to maxBodySize', async () => {
    const { conn } = await transport.setUp((_, response) => response.end('12345'))
    expect((await conn.get('/', { maxBodySize: 5 })).text()).to.equal('12345')
    expect((await failure(conn.get('/', { maxBodySize: 4 }), 'too_large')).message).to.include('maxBodySize')
  })

  transport.itOnSockets('reports 1xx responses as notices, asked for or not', async () => {
    const { conn } = await transport.setUp((request, response) => {
      if (!request.headers.expect) {
        response.writeEarlyHints({ link: '</a>; rel=preload' })
        response.writeContinue()
      }
      echo(request, response)
    })
    const notices = noticesOf(conn)
    expect((await conn.get('/')).statusCode).to.equal(200)
    expect((await conn.post('/', 'a', { headers: { Expect: '100-continue' } })).json().body).to.equal('a')
    expect(notices('informational').map(({ statusCode }) => statusCode)).to.deep.equal([103, 100, 100])
    expect(notices('informational')[0].headers.link).to.equal('</a>; rel=preload')
  })

  it('dials again after the server has closed the socket or restarted', async () => {
    const { conn, server } = await transport.setUp(echo)
    await conn.get('/')
    server.dropAll()
    await until(() => conn.info().connections === 0)
    await conn.get('/')
    await server.stop()
    await until(() => conn.info().connections === 0)
    await failure(conn.get('/'), 'connect_failed')
    await server.start()
    expect((await conn.post('/', 'back')).json().body).to.equal('back')
  })
})
