import { expect } from 'chai'
import fc from 'fast-check'
import { ChunkJoiner } from '../../../lib/node/http1/chunk-joiner.js'
import { collect, dataOf, failure, pollToEnd, range } from '../../support/helpers.js'
import { connectTo, numbered, serveRaw } from '../../support/servers.js'

const chunk = (text, size = text.length.toString(16)) => `${size}\r\n${text}\r\n`

/** A strict reading of chunked framing: the data up to the first fault or the last chunk, and what is left. */
function dechunk(wire) {
  const chunks = []
  for (let line; (line = /^([\da-f]+)(;x)?\r\n/i.exec(wire));) {
    const end = line[0].length + Number.parseInt(line[1], 16)
    if (end === line[0].length || !wire.startsWith('\r\n', end)) break
    chunks.push(wire.slice(line[0].length, end))
    wire = wire.slice(end + 2)
  }
  return { count: chunks.length, meaning: [chunks.join(''), wire] }
}

function joined(wire, readSizes) {
  const joiner = Object.assign(new ChunkJoiner(), { enabled: true })
  let output = ''
  for (let at = 0, index = 0; at < wire.length; index++) {
    const read = wire.slice(at, (at += readSizes[index % readSizes.length]))
    output += joiner.join(Buffer.from(read, 'latin1'), 0).toString('latin1')
  }
  return output
}

describe('ChunkJoiner', () => {
  it('makes one chunk of the whole chunks in a large read', () => {
    expect(joined(`${chunk('abc').repeat(1000)}0\r\n\r\n`, [Infinity])).to.equal(
      `${chunk('abc'.repeat(1000))}0\r\n\r\n`,
    )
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
    let shortened = 0
    fc.assert(
      fc.property(wire, readSizes, (parts, sizes) => {
        const [before, after] = [parts.join(''), joined(parts.join(''), sizes)].map(dechunk)
        if (after.count < before.count) shortened++
        expect(after.meaning[0]).to.equal(before.meaning[0])
        // A parser stops within the first line or chunk that it does not accept.
        expect(after.meaning[1].slice(0, 5)).to.equal(before.meaning[1].slice(0, 5))
      }),
      { numRuns: 1000 },
    )
    expect(shortened).to.be.above(300)
  })

  it('follows a size line across two reads, at each of its bytes', () => {
    const wire = chunk('x'.repeat(26)).repeat(400)
    for (let first = 4096; first < 4096 + 32; first++) {
      const { count, meaning } = dechunk(joined(wire, [first, Infinity]))
      expect(meaning).to.deep.equal(['x'.repeat(26 * 400), ''])
      expect(count).to.be.at.most(3)
    }
  })

  it('leaves undici to read a backlog, and to refuse broken framing', async () => {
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
