// RFC 9112, sections 6, 7 and 9.
import { deflateSync, gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { collect, dataOf, failure, turns } from '../../support/helpers.js'
import { connectTo, serveRaw } from '../../support/servers.js'

const EVENT = 'data: a\n\n'
const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n'
const chunked = (body) => `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`

async function serve(wire, bytewise = false) {
  const server = await serveRaw(async (socket) => {
    for (const part of bytewise ? wire : [wire]) await turns(1, socket.setNoDelay().write(part, 'latin1'))
  })
  return { server, conn: await connectTo(server.url) }
}

describe('the framing of an HTTP/1.1 response', () => {
  const READABLE = {
    'white space in extensions': [`9 ; a = b\t;c\r\n${EVENT}\r\n0 ;d\r\n\r\n`, {}],
    'a quoted extension': [`9;a="x; \\" y"\r\n${EVENT}\r\n0\r\n\r\n`, {}],
    'many leading zeros': [`${'0'.repeat(30)}9\r\n${EVENT}\r\n${'0'.repeat(30)}\r\n\r\n`, {}],
    'folded trailers': [`9\r\n${EVENT}\r\n0\r\nA: 1\r\n 2\r\n\r\n`, { a: '1 2' }],
    'trailers whose lines end in LF': [`9\r\n${EVENT}\r\n0\r\nA: 1\n\n`, { a: '1' }],
    'a length among the trailers': [`9\r\n${EVENT}\r\n0\r\nContent-Length: 9\r\n\r\n`, { 'content-length': '9' }],
  }
  for (const [name, [body, trailers]] of Object.entries(READABLE)) {
    it(`is read with ${name}, whole and byte by byte, and the socket is used again`, async () => {
      for (const bytewise of [false, true]) {
        const { conn, server } = await serve(CHUNKED + body, bytewise)
        const response = await conn.get('/')
        expect([response.text(), response.trailers]).to.deep.equal([EVENT, trailers])
        expect(dataOf(await collect(conn.sse('/', { reconnect: 'never' })))).to.deep.equal(['a'])
        expect(server.accepted).to.equal(1)
      }
    })
  }

  it('has a limit on a size line, and on the trailers', async () => {
    const long = 'x'.repeat(20_000)
    await failure((await serve(`${CHUNKED}9;${long}`)).conn.get('/'), 'dropped')
    await failure((await serve(`${CHUNKED}0\r\nA: ${long}`)).conn.get('/'), 'too_large')
  })

  it('is decoded from a transfer coding that the request has offered', async () => {
    for (const [coding, compress] of Object.entries({ gzip: gzipSync, deflate: deflateSync })) {
      const head = `HTTP/1.1 200 OK\r\nTransfer-Encoding: ${coding}, chunked\r\n\r\n`
      const { conn } = await serve(head + chunked(compress(EVENT).toString('latin1')))
      expect((await conn.get('/', { headers: { TE: 'gzip, deflate;q=0.5' } })).text()).to.equal(EVENT)
    }
  })

  it('does not matter in the answer to a HEAD', async () => {
    for (const field of ['Transfer-Encoding: gzip, chunked', 'Content-Length: 1, 2']) {
      const { conn } = await serve(`HTTP/1.1 200 OK\r\n${field}\r\n\r\n`)
      expect((await conn.head('/')).statusCode).to.equal(200)
    }
  })

  const WHOLE = 'Content-Length: 2\r\n\r\nhi'
  const SOCKETS_FOR_THREE = {
    'HTTP/1.1': [`HTTP/1.1 200 OK\r\n${WHOLE}`, 1],
    'HTTP/1.0 with keep-alive': [`HTTP/1.0 200 OK\r\nConnection: keep-alive\r\n${WHOLE}`, 1],
    'HTTP/1.0': [`HTTP/1.0 200 OK\r\n${WHOLE}`, 3],
    'HTTP/1.0 with chunks': [`HTTP/1.0 200 OK\r\nConnection: keep-alive\r\n${CHUNKED.slice(17)}${chunked('hi')}`, 3],
    'close among other options': [`HTTP/1.1 200 OK\r\nConnection: keep-alive, CLOSE\r\n${WHOLE}`, 3],
    'close in the request': [`HTTP/1.1 200 OK\r\n${WHOLE}`, 3, { Connection: 'TE, close' }],
    'a length of 0 beside chunks': [`HTTP/1.1 200 OK\r\nContent-Length: 0\r\n${CHUNKED.slice(17)}${chunked('hi')}`, 3],
    'more than its length': [`HTTP/1.1 200 OK\r\n${WHOLE}HTTP/1.1 500 `, 3],
    'more after the last chunk': [`${CHUNKED}${chunked('hi')}HTTP/1.1 500 `, 3],
  }
  for (const [name, [wire, sockets, headers]] of Object.entries(SOCKETS_FOR_THREE)) {
    it(`${sockets === 1 ? 'keeps' : 'ends'} its socket after ${name}`, async () => {
      const { conn, server } = await serve(wire)
      for (let count = 0; count < 3; count++) {
        const response = await conn.post('/', 'x', { headers })
        expect([response.statusCode, response.text()]).to.deep.equal([200, 'hi'])
      }
      expect(server.accepted).to.equal(sockets)
    })
  }
})
