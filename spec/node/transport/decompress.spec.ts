import { randomBytes } from 'node:crypto'
import zlib from 'node:zlib'
import { expect } from 'chai'
import { Decompressor } from '../../../lib/node/transport/decompress.js'
import { collect, dataOf, failure, range, SSE, stalled, turns, until, watch } from '../../support/helpers.js'
import { cut, feed, H2C, HTTP1, numbered, overEachTransport } from '../../support/servers.js'

overEachTransport(
  'decompression',
  (transport) => {
    const serveEncoded = (coding, bytes) =>
      transport.setUp((_, response) => feed(response, '', { 'content-encoding': coding }).end(bytes))

    const ENCODERS = [
      ['gzip', zlib.createGzip],
      ['deflate', zlib.createDeflate],
      ['deflate', zlib.createDeflateRaw],
      ['br', zlib.createBrotliCompress],
    ]
    for (const [coding, create] of ENCODERS) {
      it(`decodes ${coding} from ${create.name || 'zlib'} as it arrives`, async () => {
        const encoder = create()
        const { conn, server } = await transport.setUp((_, response) => {
          encoder.pipe(feed(response, '', { 'content-encoding': coding }))
        })
        const seen = watch(await conn.get('/', SSE))
        encoder.write('data: first\n\n')
        encoder.flush()
        await until(() => seen.items.length === 1)
        encoder.end('data: last\n\n')
        await until(() => seen.completed)
        expect(dataOf(seen.items)).to.deep.equal(['first', 'last'])
        expect(server.requests[0].headers).not.to.have.property('accept-encoding')
      })
    }

    it('undoes stacked codings, and leaves headers that describe the result', async () => {
      const plain = randomBytes(1 << 20)
      const { conn } = await serveEncoded(
        'gzip, BR',
        zlib.brotliCompressSync(zlib.gzipSync(plain), { params: { 1: 1 } }),
      )
      const response = await conn.get('/')
      expect(response.body.equals(plain)).to.equal(true)
      expect(response.headers).not.to.have.any.keys('content-encoding', 'content-length')
      expect((await conn.head('/')).headers).to.have.property('content-encoding')
    })

    it('takes an empty body, and passes an unknown coding through except to the event parser', async () => {
      expect((await (await serveEncoded('gzip', '')).conn.get('/')).text()).to.equal('')
      const { conn } = await serveEncoded('compress', 'opaque')
      expect((await conn.get('/')).text()).to.equal('opaque')
      await failure(conn.sse('/'), 'protocol')
    })

    it('ignores a value that names no compression', async () => {
      for (const [coding, bytes] of [
        ['none', 'data: a\n\n'],
        ['UTF-8, gzip', zlib.gzipSync('data: a\n\n')],
      ]) {
        expect(dataOf(await collect((await serveEncoded(coding, bytes)).conn.sse('/'), 1))).to.deep.equal(['a'])
      }
    })

    it('decodes zstd where Node has it, and else says that it cannot', async () => {
      const { conn } = await serveEncoded('zstd', zlib.zstdCompressSync?.('data: a\n\n') ?? 'opaque')
      if (zlib.zstdCompressSync) expect(dataOf(await collect(conn.sse('/'), 1))).to.deep.equal(['a'])
      else await failure(conn.sse('/'), 'protocol')
    })

    it('delivers all of several flushed pieces before a drop', async () => {
      const gzip = zlib.createGzip()
      const pieces = []
      for (const id of [1, 2, 3]) {
        await new Promise((resolve) => gzip.write(numbered(id, id)) && gzip.flush(resolve))
        pieces.push(gzip.read())
      }
      const { conn } = await transport.setUp(async (_, response) => {
        feed(response, pieces[0], { 'content-encoding': 'gzip' })
        await turns(1)
        await turns(1, response.write(pieces[1]))
        cut(response, pieces[2])
      })
      for (let round = 0; round < 10; round++) {
        const seen = watch(conn.sse('/', { reconnect: 'never' }))
        expect([(await until(() => seen.error)).code, dataOf(seen.items)]).to.deep.equal(['dropped', range(1, 3)])
      }
    })

    it('counts limits after decoding', async () => {
      const { conn } = await serveEncoded('gzip', zlib.gzipSync(Buffer.alloc(1 << 24, 'a')))
      await failure(conn.get('/', { maxBodySize: 1 << 20 }), 'too_large')
      await failure(conn.sse('/', { maxEventSize: 1 << 20 }), 'too_large')
    })

    it('fails on a cut or corrupt body', async () => {
      const whole = zlib.gzipSync(numbered(1, 100))
      await failure((await serveEncoded('gzip', whole.subarray(0, -10))).conn.get('/'), 'dropped')
      await failure((await serveEncoded('gzip', 'not gzip at all')).conn.get('/'), 'protocol')
    })

    it('delivers what came before a drop', async () => {
      const flushed = zlib.gzipSync(numbered(1, 3), { finishFlush: zlib.constants.Z_SYNC_FLUSH })
      const { conn } = await transport.setUp((_, response) =>
        cut(feed(response, '', { 'content-encoding': 'gzip' }), flushed),
      )
      const seen = watch(conn.sse('/', { reconnect: 'never' }))
      expect((await until(() => seen.error)).code).to.equal('dropped')
      expect(dataOf(seen.items)).to.deep.equal(range(1, 3))
    })

    it('expands no more than the queue has room for', async () => {
      const { conn } = await serveEncoded('gzip', zlib.gzipSync(numbered(1, 100_000)))
      const stream = await conn.get('/', { ...SSE, queueLimit: { entries: 10 } })
      await until(() => conn.info().queued)
      expect(await stalled(() => conn.info().queued)).to.be.below(2000)
      expect(dataOf(await collect(stream)).join()).to.equal(range(1, 100_000).join())
    })
  },
  [HTTP1, H2C],
)

describe('a Decompressor', () => {
  it('has a copy of a lone chunk before the memory of that is used again', async () => {
    const decompressor = new Decompressor('gzip', { pause() {}, resume() {}, abort() {} })
    const [read, output] = [zlib.gzipSync('whole'), []]
    const ended = new Promise((onEnd, onError) => {
      decompressor.next = { onData: (chunks) => output.push(...chunks), onEnd, onError }
    })
    // zlib is still busy with the first when it is given the second.
    for (const part of [read.subarray(0, 4), read.subarray(4)]) {
      decompressor.onData([part])
      part.fill(0)
    }
    decompressor.onEnd({})
    await ended
    expect(String(Buffer.concat(output))).to.equal('whole')
  })
})
