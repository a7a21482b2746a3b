import { expect } from 'chai'
import fc from 'fast-check'
import { ChunkReader } from '../../../lib/node/http1/chunk-reader.js'
import { collect, dataOf, failure, pollToEnd, range } from '../../support/helpers.js'
import { connectTo, numbered, serveRaw } from '../../support/servers.js'

const chunk = (text, size = text.length.toString(16)) => `${size}\r\n${text}\r\n`

/** A plain reading of chunked framing: the data up to the first fault or the last chunk, and which it was. */
function dechunk(wire) {
  let data = ''
  for (let line; (line = /^([\da-f]{1,12})(;x)?\r\n/i.exec(wire));) {
    const end = line[0].length + Number.parseInt(line[1], 16)
    if (end === line[0].length) return [data, 'whole']
    data += wire.slice(line[0].length, end)
    if (!wire.startsWith('\r\n', end)) break
    wire = wire.slice(end + 2)
  }
  return [data, 'corrupt']
}

/** The pieces of data, and how they ended. */
function read(wire, readSizes) {
  const pieces = []
  const reader = new ChunkReader((data) => pieces.push(data.toString('latin1')), true, 1000)
  for (let [at, index] = [0, 0]; at < wire.length && !reader.end; index++) {
    reader.read(Buffer.from(wire.slice(at, (at += readSizes[index % readSizes.length])), 'latin1'))
  }
  return [pieces, reader.end?.trailers ? 'whole' : reader.end]
}

describe('ChunkReader', () => {
  it('makes one piece of the chunks in a read', () => {
    expect(read(`${chunk('abc').repeat(1000)}0\r\n\r\n`, [Infinity])).to.deep.equal([['abc'.repeat(1000)], 'whole'])
  })

  it('never changes what a body means, sound or not, wherever the reads end', () => {
    const text = fc
      .tuple(fc.constantFrom('a', '\r\n', '1\r\n', '\xff'), fc.integer({ min: 1, max: 300 }))
      .map(([unit, count]) => unit.repeat(count))
    const sound = fc.oneof(
      text.map((data) => chunk(data)),
      text.map((data) => chunk(data, `00${data.length.toString(16).toUpperCase()}`)),
    )
    const odd = fc.constantFrom(
      '0\r\n\r\n',
      '1;x\r\na\r\n',
      '1\na\r\n',
      '1\r\nab\r\n',
      '1\r1\r\na\r\n',
      '\r\n',
      'z',
      `${'f'.repeat(300)}\r\n`,
    )
    const wire = fc.array(fc.oneof({ weight: 60, arbitrary: sound }, { weight: 1, arbitrary: odd }), {
      maxLength: 100,
      size: 'max',
    })
    const readSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 4096, max: 5000 })), {
      minLength: 1,
    })
    fc.assert(
      fc.property(wire, readSizes, (parts, sizes) => {
        const whole = `${parts.join('')}0\r\n\r\n`
        const [pieces, rest] = read(whole, sizes)
        expect([pieces.join(''), rest]).to.deep.equal(dechunk(whole))
      }),
      { numRuns: 1000 },
    )
  })

  it('follows a size line across two reads, at each of its bytes', () => {
    const wire = `${chunk('x'.repeat(26)).repeat(400)}0\r\n\r\n`
    for (let first = 4096; first < 4096 + 32; first++) {
      expect(read(wire, [first, Infinity])[0].join('')).to.equal('x'.repeat(26 * 400))
    }
  })

  it('keeps the order of the data around an extension, and drops on a chunk that overruns its size', async () => {
    const [a, b] = [numbered(1, 1), numbered(2, 2)]
    const ENDS = {
      '/extension': `${chunk(b, `${b.length.toString(16)};x`)}0\r\n\r\n`,
      '/overrun': `${chunk(`${b}0`, b.length.toString(16))}\r\n`,
    }
    const server = await serveRaw((socket, request) =>
      socket.write(`HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n${chunk(a)}${ENDS[request.split(' ')[1]]}`),
    )
    const conn = await connectTo(server.url)
    for (const [path, code] of [
      ['/extension', undefined],
      ['/overrun', 'dropped'],
    ]) {
      await conn.get(path, { async: true, asyncMode: 'sse', reconnect: 'never' })
      expect((await pollToEnd(conn)).map(({ event, error }) => event?.id ?? error?.code)).to.deep.equal([
        '1',
        '2',
        code,
      ])
    }
  })

  it('reads a backlog, and refuses broken framing', async () => {
    const backlog = range(1, 20_000)
      .map((id) => chunk(numbered(Number(id), Number(id))))
      .join('')
    const ENDS = { '/whole': '0\r\nx-sum: 1\r\n\r\n', '/broken': 'zz\r\n' }
    const server = await serveRaw((socket, request) => {
      socket.write(
        `HTTP/1.1 103 Hint\r\n\r\nHTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n${backlog}${ENDS[request.split(' ')[1]]}`,
      )
    })
    const conn = await connectTo(server.url)
    expect(dataOf(await collect(conn.sse('/whole', { reconnect: 'never' }))).join()).to.equal(range(1, 20_000).join())
    expect((await collect(conn.binary('/whole'))).length).to.be.at.least(20_000)
    await failure(conn.sse('/broken', { reconnect: 'never' }), 'dropped')
    expect(server.accepted).to.equal(1)
  })

  it('does not touch a body that only looks chunked', async () => {
    const body = chunk('data: a\n\n').repeat(20_000)
    const server = await serveRaw((socket) => socket.end(`HTTP/1.1 200 OK\r\n\r\n${body}`))
    const conn = await connectTo(server.url)
    await conn.get('/', { async: true, asyncMode: 'sse' })
    expect([...new Set((await pollToEnd(conn)).map(({ raw }) => raw))]).to.deep.equal(['9\r\ndata: a', ''])
  })
})
