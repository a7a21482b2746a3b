import { expect } from 'chai'
import { collect, failure, turns, until } from '../../support/helpers.js'
import { connectTo, echo, HTTP1, serveRaw, serveSilence } from '../../support/servers.js'

describe('upgrade', () => {
  it('gives the socket, with the bytes that came with the 101', async () => {
    let head
    const server = await serveRaw((socket, text) => {
      if (head) socket.end(text)
      else socket.write('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: echo/1\r\n\r\nearly ')
      head ??= text
    })
    const socket = await (
      await connectTo(server.url)
    ).upgrade('/a b', 'echo/1', { headers: { 'X-A': '1' }, query: { q: 1 } })
    await turns()
    socket.write('late')
    expect((await collect(socket)).join('')).to.equal('early late')
    expect(head.split('\r\n')).to.include.members([
      'GET /a%20b?q=1 HTTP/1.1',
      'Upgrade: echo/1',
      'X-A: 1',
      `Host: 127.0.0.1:${server.port}`,
    ])
  })

  it('fails with the response if the server does not switch', async () => {
    const { conn } = await HTTP1.setUp((_, response) => response.writeHead(426).end('no'))
    const error = await failure(conn.upgrade('/', 'echo'), 'http_status')
    expect([error.statusCode, String(error.body)]).to.deep.equal([426, 'no'])
    await failure(conn.upgrade('/', 'a\r\nb'), 'invalid_argument')
  })

  it('ends on its timeout, its signal and close(), leaving no socket', async () => {
    const server = await serveSilence()
    const conn = await connectTo(server.url)
    await failure(conn.upgrade('/', 'echo', { timeout: 10 }), 'timeout')
    await failure(conn.upgrade('/', 'echo', { signal: AbortSignal.timeout(10) }), 'aborted')
    await until(() => server.sockets.size === 1)
    const closed = failure(conn.upgrade('/', 'echo'), 'closed')
    await until(() => server.sockets.size === 2)
    await Promise.all([conn.close(), closed])
    await until(() => server.sockets.size === 0)
  })
})

describe('tunnel', () => {
  it('is waited for by shutdown(), and ended by close()', async () => {
    const { conn } = await HTTP1.setUp(echo)
    const socket = await conn.tunnel()
    void conn.shutdown()
    await turns()
    expect(socket.destroyed).to.equal(false)
    await conn.close()
    expect(socket.destroyed).to.equal(true)
  })
})
