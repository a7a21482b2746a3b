import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { afterTest } from '../support/cleanup.js'
import { collect, dataOf, failure, SSE } from '../support/helpers.js'
import { connectTo, overEachTransport, serveRaw } from '../support/servers.js'

overEachTransport('a list of content types', (transport) => {
  const read = async (type) => {
    const { conn } = await transport.setUp((_, response) =>
      response.writeHead(200, { 'content-type': type }).end('data: a\n\n'),
    )
    return collect(conn.sse('/', { reconnect: 'never' })).then(dataOf, ({ code }) => code)
  }

  it('counts for its last valid member', async () => {
    for (const type of [
      'application/json, text/event-stream; charset=utf-8',
      'TEXT/Event-Stream, */*',
      'text/event-stream, nonsense,',
      'text/event-stream; note="a\\", text/html"',
    ]) {
      expect(await read(type), type).to.deep.equal(['a'])
    }
    for (const type of ['text/event-stream, text/html', 'text/plain; a=", text/event-stream', '*/*', 'nonsense']) {
      expect(await read(type), type).to.equal('content_type')
    }
  })
})

for (const instrumented of [false, true]) {
  describe(`a head over HTTP/1.1, ${instrumented ? 'with' : 'without'} instrumentation`, () => {
    beforeEach(() => {
      const listener = () => {}
      if (instrumented) subscribe('undici:request:headers', listener)
      afterTest(() => unsubscribe('undici:request:headers', listener))
    })

    const chunked = (bytes) => `${bytes.length.toString(16)}\r\n${bytes.toString('latin1')}\r\n0\r\n\r\n`
    const connect = async (fields, body = chunked(Buffer.from('data: a\n\n'))) =>
      connectTo((await serveRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\n${fields}\r\n\r\n${body}`, 'latin1'))).url)

    it('has the headers that were sent and no others, for a request and for both kinds of stream', async () => {
      const conn = await connect(
        'Transfer-Encoding: identity, Chunked \r\nContent-Length: 3\r\nA:\t1 \r\na: 2\r\n__proto__: x\r\n' +
          'Content-Type: text/html\r\nContent-Type: text/event-stream\r\nSet-Cookie: a=1 ',
      )
      for (const options of [{}, { async: true }, SSE]) {
        expect(Object.entries((await conn.get('/', options)).headers)).to.deep.equal([
          ['transfer-encoding', 'identity, Chunked'],
          ['content-length', '3'],
          ['a', '1, 2'],
          ['__proto__', 'x'],
          ['content-type', 'text/html, text/event-stream'],
          ['set-cookie', ['a=1']],
        ])
      }
    })

    it('has its Content-Encoding read whatever white space is around it', async () => {
      for (const value of ['gzip ', '\tGZIP\t', 'identity , gzip', '\r\n gzip']) {
        const conn = await connect(
          `transfer-encoding: chunked\r\ncontent-encoding:${value}`,
          chunked(gzipSync('data: a\n\n')),
        )
        expect(dataOf(await collect(conn.sse('/', { reconnect: 'never' })))).to.deep.equal(['a'])
      }
    })

    it('is refused if a framing header cannot be read', async () => {
      for (const fields of [
        'transfer-encoding\x01: chunked',
        ' transfer-encoding: chunked',
        'a: 1\r\n\tTransfer-Encoding: chunked',
        'a: 1\rtransfer-encoding: chunked',
        'transfer encoding: chunked',
        'transfer-encoding chunked',
        '\x00content-length: 2',
        'content-length: 99999999999999999999',
        'content-length:',
        'content-encoding\x7f: gzip',
      ]) {
        await failure((await connect(fields)).get('/'), 'protocol')
      }
    })
  })
}
