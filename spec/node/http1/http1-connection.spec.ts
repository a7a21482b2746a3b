import net from 'node:net'
import { expect } from 'chai'
import { open } from '../../../lib/index.js'
import { clientSockets, collect, dataOf, failure, SSE, stalled, turns, until, watch } from '../../support/helpers.js'
import { connectTo, echo, H2C, HTTP1, HTTPS, listen, serveRaw } from '../../support/servers.js'

const BODY = 'data: a\n\ndata: b\n\n'
const FRAMINGS = {
  chunked: `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n${BODY.length.toString(16)}\r\n${BODY}\r\n0\r\n\r\n`,
  'Content-Length': `HTTP/1.1 200 OK\r\ncontent-length: ${BODY.length}\r\n\r\n${BODY}`,
  'close-delimited': `HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n${BODY}`,
  'HTTP/1.0': `HTTP/1.0 200 OK\r\n\r\n${BODY}`,
}

describe('HTTP/1.1', () => {
  const connectRaw = async (answer, options) => connectTo((await serveRaw(answer)).url, options)

  for (const [name, wire] of Object.entries(FRAMINGS)) {
    it(`reads a ${name} response, whole and byte by byte`, async () => {
      const conn = await connectRaw(async (socket, request) => {
        if (request.includes('/whole')) return socket.end(wire)
        for (const byte of wire) await turns(2, socket.setNoDelay().write(byte))
        socket.end()
      })
      for (const path of ['/whole', '/bytes']) {
        expect(dataOf(await collect(await conn.get(path, SSE)))).to.deep.equal(['a', 'b'])
        await until(() => conn.info().connections === 0)
      }
    })

    it(`ends cleanly when the last of a ${name} response and the FIN arrive during a pause`, async () => {
      const split = wire.indexOf('data: b')
      let server
      const conn = await connectRaw((socket) => (server = socket).write(wire.slice(0, split)))
      const stream = await conn.get('/', { ...SSE, reconnect: 'never' })
      stream.pause()
      server.end(wire.slice(split))
      await turns()
      stream.resume()
      expect(dataOf(await collect(stream))).to.deep.equal(['a', 'b'])
    })
  }

  it('takes a reset of a close-delimited body for a drop', async () => {
    let server
    const conn = await connectRaw((socket) => (server = socket).write(FRAMINGS['close-delimited']))
    const seen = watch(conn.sse('/', { reconnect: 'never' }))
    await until(() => seen.items.length === 2)
    server.resetAndDestroy()
    expect((await until(() => seen.error)).code).to.equal('dropped')
  })

  it('takes a reset for a drop even when it comes along with the last data', async () => {
    const conn = await connectRaw((socket) => socket.write(FRAMINGS['close-delimited'], () => socket.resetAndDestroy()))
    await failure(conn.get('/'), 'dropped')
  })

  it('tells a FIN from a reset while its upload is stalled', async () => {
    const [sockets, reply] = [clientSockets(), 'HTTP/1.1 413 Too Large\r\n\r\nno']
    async function postUntil(close) {
      let server
      const conn = await connectRaw((socket) => (server = socket.pause()))
      const response = conn.post('/', Buffer.alloc(64 << 20), { timeout: Infinity })
      await until(() => server)
      await stalled(() => sockets.at(-1).bytesWritten)
      close(server)
      return response
    }
    expect((await postUntil((server) => server.end(reply))).text()).to.equal('no')
    for (const close of [(server) => server.end(), (server) => server.write(reply, () => server.resetAndDestroy())]) {
      await failure(postUntil(close), 'dropped')
    }
  })

  it('delivers what a pause had kept back before it reports a reset', async () => {
    let server
    const conn = await connectRaw((socket) => (server = socket).write('HTTP/1.1 200 OK\r\n\r\n'))
    const stream = await conn.get('/', { ...SSE, reconnect: 'never' })
    stream.pause()
    await turns(20, server.write(BODY))
    await turns(20, server.resetAndDestroy())
    const seen = watch(stream)
    stream.resume()
    expect([(await until(() => seen.error)).code, dataOf(seen.items)]).to.deep.equal(['dropped', ['a', 'b']])
  })

  it('takes an early FIN for a drop, even after Connection: close', async () => {
    for (const rest of ['transfer-encoding: chunked\r\n\r\n1\r\na\r\n', 'content-length: 5\r\n\r\na', 'half: a hea']) {
      const conn = await connectRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\nconnection: close\r\n${rest}`))
      await failure(conn.get('/'), 'dropped')
    }
  })

  it("keeps the server's chunk boundaries in binary mode", async () => {
    const conn = await connectRaw((socket) =>
      socket.end('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\n1\r\n1\r\n2\r\n0\r\n\r\n'),
    )
    expect((await collect(conn.binary('/'))).map(String)).to.deep.equal(['1', '2'])
  })

  it('sends a GET again when a kept-alive socket closes under it, but never a POST', async () => {
    const methods = []
    const conn = await connectRaw((socket, request) => {
      methods.push(request.split(' ')[0])
      if (socket.bytesWritten > 0) socket.destroy()
      else socket.write('HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n')
    })
    await conn.get('/')
    await conn.get('/')
    await failure(conn.post('/'), 'dropped')
    expect(methods).to.deep.equal(['GET', 'GET', 'GET', 'POST'])
  })

  it('notices a socket that the server closes before any request', async () => {
    const { conn, server } = await HTTP1.setUp(echo)
    await until(() => server.sockets.size)
    for (const socket of server.sockets) socket.end('HTTP/1.1 408 Request Timeout\r\n\r\n')
    await until(() => conn.info().connections === 0)
    expect((await conn.post('/', 'a')).statusCode).to.equal(200)
  })

  it('does not write a first request to a socket whose FIN is waiting to be read', async () => {
    const { conn, server } = await HTTP1.setUp(echo)
    await turns()
    server.dropAll()
    expect((await conn.post('/', 'a')).json().body).to.equal('a')
  })

  it('gives a clear error for a peer that speaks something else', async () => {
    const ssh = await listen(net.createServer((socket) => socket.resume().write('SSH-2.0-x\r\n')))
    await failure((await connectTo(ssh.url)).get('/'), 'protocol')
    await failure((await connectTo((await H2C.serve(echo)).url)).get('/'), 'protocol')
    await failure(
      (await connectRaw((socket) => socket.write('HTTP/1.1 101 Up\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'))).get(
        '/',
      ),
      'protocol',
    )
    await failure(
      (await connectRaw((socket) => socket.write(`HTTP/1.1 200 OK\r\na: ${'x'.repeat(1 << 17)}`))).get('/'),
      'too_large',
    )
    await failure((await connectTo('127.0.0.1', (await HTTPS.serve(echo)).port)).get('/'), 'dropped')
    const plain = await HTTP1.serve(echo)
    expect((await failure(open('127.0.0.1', plain.port, 'https'), 'connect_failed')).message).to.include('scheme')
  })

  it('spells header names as typed, or by transformHeaderName', async () => {
    const server = await HTTP1.serve(echo)
    const namesSent = async (options) => {
      const conn = await server.connect(options)
      await conn.get('/')
      return (await conn.post('/', 'a', { headers: { 'x-ODD': '1' } }))
        .json()
        .rawHeaders.filter((_, index) => index % 2 === 0)
    }
    expect(await namesSent()).to.include('x-ODD')
    expect(await namesSent({ transformHeaderName: (name) => name.toUpperCase() })).to.deep.equal([
      'HOST',
      'USER-AGENT',
      'X-ODD',
      'CONTENT-LENGTH',
    ])
    expect(server.accepted).to.equal(2)
    await failure(namesSent({ transformHeaderName: () => 'a\r\nb' }), 'invalid_argument')
  })
})
