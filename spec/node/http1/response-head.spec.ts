import http from 'node:http'
import { expect } from 'chai'
import fc from 'fast-check'
import { HeadReader } from '../../../lib/node/http1/response-head.js'
import { collect, failure, turns } from '../../support/helpers.js'
import { connectTo, serveRaw } from '../../support/servers.js'
import { splitAt } from '../../support/wires.js'

const FIELDS = [
  'X-A: 1',
  'x-a:2',
  'X-Empty:',
  'X-Tab:\ta\t',
  'X-Latin: \xe9',
  'X-Head: HTTP/1.1 100 Continue',
  'Set-Cookie: a=1',
]
const PIECES = ['HTTP/1.1 100 Continue\r\n\r\n', '{"total":100}', '\r\n', '\n', '0\r\n\r\n', 'x'.repeat(900)]

const response = fc
  .record({
    blank: fc.constantFrom('', '', '\r\n', '\n\r\n'),
    interim: fc.array(fc.constantFrom('100 Continue', '102 Processing', '103 Hints'), { maxLength: 2 }),
    status: fc.constantFrom('200 OK', '200', '200 ', '203 \xe9', '200 OK', '204 No Content', '304 Not Modified'),
    fields: fc.subarray(FIELDS),
    eol: fc.constantFrom('\r\n', '\r\n', '\r\n', '\n'),
    framing: fc.constantFrom('chunked', 'length', 'close'),
    pieces: fc.array(fc.constantFrom(...PIECES), { maxLength: 30, size: 'max' }),
  })
  .map(({ blank, interim, status, fields, eol, framing, pieces }) => {
    const bodiless = /^[23]04/.test(status)
    // Each piece is in an event too, so that the same response can go through the chunk reader.
    const chunks = pieces.map((piece) => `data: ${JSON.stringify(piece)}\n\n:${piece}\n\n`)
    const body = chunks.join('')
    const framingField = {
      chunked: ['Transfer-Encoding: chunked'],
      length: [`Content-Length: ${body.length}`],
      close: [],
    }[framing]
    const heads = [...interim.map((line) => [`HTTP/1.1 ${line}`]), [`HTTP/1.1 ${status}`, ...fields, ...framingField]]
    const head = blank + heads.map((lines) => lines.join(eol) + eol + eol).join('')
    const framed =
      framing === 'chunked'
        ? `${chunks.map((text) => `${text.length.toString(16)}\r\n${text}\r\n`).join('')}0\r\n\r\n`
        : body
    const statusCode = Number.parseInt(status)
    return bodiless
      ? { head, wire: head, statusCode, body: '', pieces: [] }
      : { head, wire: head + framed, statusCode, body, pieces, framing }
  })

function withNode(url) {
  return new Promise((resolve) => {
    http
      .get(url, { agent: false }, (reply) =>
        reply.toArray().then(
          (chunks) => resolve({ statusCode: reply.statusCode, body: Buffer.concat(chunks).toString('latin1') }),
          () => resolve(undefined),
        ),
      )
      .on('error', () => resolve(undefined))
  })
}

describe('an HTTP/1.1 response', () => {
  it('reads as it does with node:http, wherever it is split, and a cut is never taken for its end', async function () {
    this.timeout(120_000)
    let parts
    const server = await serveRaw(async (socket) => {
      for (const part of parts) await turns(2, socket.setNoDelay().write(part, 'latin1'))
      socket.end()
    })
    let readByNode = 0
    const cuts = fc.option(fc.nat(), { freq: 2, nil: undefined })
    const property = fc.asyncProperty(
      response,
      fc.array(fc.nat(), { maxLength: 4 }),
      cuts,
      async (made, splits, cutAt) => {
        // Without framing, a cut in the body cannot be told from its end.
        const reach = made.framing === 'close' ? made.head.length : made.wire.length
        const wire = cutAt === undefined ? made.wire : made.wire.slice(0, cutAt % reach)
        const edges = [0, ...splits.map((at) => at % (wire.length + 1)).sort((a, b) => a - b), wire.length]
        parts = edges.slice(1).map((end, index) => wire.slice(edges[index], end))
        const [sync, streaming] = [await connectTo(server.url), await connectTo(server.url)]
        const events = streaming.sse('/', { reconnect: 'never', checkContentType: false })
        if (cutAt !== undefined) {
          await failure(sync.get('/'), 'dropped')
          return void (await failure(events, 'dropped'))
        }
        const { statusCode, body } = await sync.get('/')
        const ours = { statusCode, body: body.toString('latin1') }
        expect(ours).to.deep.equal({ statusCode: made.statusCode, body: made.body })
        if (statusCode < 300)
          expect((await collect(events)).map(({ data }) => JSON.parse(data))).to.deep.equal(made.pieces)
        const theirs = await withNode(server.url)
        if (theirs) expect(ours, `response ${++readByNode}`).to.deep.equal(theirs)
      },
    )
    await fc.assert(property, { numRuns: 300 })
    expect(readByNode).to.be.above(50)
  })

  it('has its body passed on untouched, whole and byte by byte', () => {
    fc.assert(
      fc.property(response, fc.constantFrom(1, 2, 7, Infinity), ({ head, wire }, size) => {
        const [reader, bytes] = [new HeadReader(10_000, () => {}), Buffer.from(wire, 'latin1')]
        let [final, at] = [undefined, 0]
        while (!final && at < bytes.length)
          final = reader.read(bytes.subarray(at, (at = Math.min(at + size, bytes.length))))
        expect(final.body.toString('latin1') + wire.slice(at)).to.equal(wire.slice(head.length))
      }),
    )
  })

  it('is read or refused the same wherever it is split, whatever is wrong with it', () => {
    const JUNK = ['\r', '\n', '\r\n', '\r\n\r\n', ' ', '\t', ':', ',', '\0', '\xff', '7', 'chunked', 'HTTP/1.1 100 ']
    const edit = fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom(...JUNK, 'content-length', 'transfer-encoding'))
    const outcome = (parts) => {
      const reader = new HeadReader(200, () => {})
      try {
        for (const [index, part] of parts.entries()) {
          const final = reader.read(part)
          if (final) return { ...final, body: Buffer.concat([final.body, ...parts.slice(index + 1)]) }
        }
      } catch (error) {
        expect(error.code).to.be.oneOf(['protocol', 'too_large'])
        return 'refused'
      }
    }
    fc.assert(
      fc.property(response, fc.array(edit, { maxLength: 4 }), fc.array(fc.nat()), ({ head }, edits, cuts) => {
        for (const [at, length, junk] of edits)
          head = head.slice(0, at % head.length) + junk + head.slice((at % head.length) + length)
        const bytes = Buffer.from(head, 'latin1')
        const whole = outcome([bytes])
        expect(outcome(splitAt(bytes, cuts))).to.deep.equal(whole)
        // What undici is given is strict, whatever was sent.
        if (whole?.text)
          expect(whole.text).to.match(/^HTTP\/1\.[01] \d{3} \r\n([!-9;-~]+: [\t -~\x80-\xff]*\r\n)*\r\n$/)
      }),
      { numRuns: 3000 },
    )
  })

  const get = async (wire) => (await connectTo((await serveRaw((socket) => socket.write(wire))).url)).get('/')

  it('is read with folded lines, lines that are no field, a repeated length, and a length beside chunks', async () => {
    const odd = await get(
      'HTTP/1.1 200 OK\r\nA : 1\r\n 2\r\nnonsense\r\nB: \x01x\r\nContent-Length: 2, 2\r\nContent-Length: 2\r\n\r\nhi',
    )
    expect([odd.headers, odd.text()]).to.deep.equal([{ a: '1 2', b: 'x', 'content-length': '2' }, 'hi'])
    expect(
      (
        await get('HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n')
      ).text(),
    ).to.equal('hi')
    expect((await get('HTTP/1.1 304 Same\r\nContent-Length: 42\r\n\r\n')).headers['content-length']).to.equal('42')
  })

  it('is refused if its length is in doubt', async () => {
    for (const field of [
      'Content-Length: 1\r\nContent-Length: 2',
      'Content-Length: -1',
      'Transfer-Encoding: gzip, chunked',
    ]) {
      await failure(get(`HTTP/1.1 200 OK\r\n${field}\r\n\r\nhi`), 'protocol')
    }
  })
})
