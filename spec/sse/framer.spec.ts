import { expect } from 'chai'
import fc from 'fast-check'
import { parseEvent } from '../../lib/index.js'
import { BodyParser } from '../../lib/stream/body-parser.js'
import { model, splitAt, wires } from '../support/wires.js'

function read(chunks, { maxEventSize = undefined, flush = false, keepRaw = true } = {}) {
  const log = []
  const reader = new BodyParser(
    {
      onItem: (event, raw) => log.push({ ...event, raw }),
      onId: (id) => log.push({ movedTo: id }),
      onText: (notice) => log.push(notice),
    },
    keepRaw,
    maxEventSize,
  )
  try {
    for (const chunk of chunks) {
      const bytes = Buffer.from(chunk)
      reader.read([bytes], 'sse')
      // A transport may use a chunk's memory again after the call.
      bytes.fill(0)
    }
    reader.endBody(true, flush)
  } catch (error) {
    log.push({ failed: error.code })
  }
  return { log, events: log.filter((entry) => 'data' in entry), id: reader.lastEventId, retry: reader.retry }
}

const bytewise = (wire) => [...Buffer.from(wire)].map((byte) => [byte])

describe('reading an event stream', () => {
  const message = (data, raw, id = '') => ({ event: 'message', data, id, raw })
  const CASES = {
    LF: ['data: a\ndata: b\n\n', [message('a\nb', 'data: a\ndata: b')]],
    CRLF: ['data: a\r\ndata: b\r\n\r\n', [message('a\nb', 'data: a\r\ndata: b')]],
    'CR, with nothing after it': ['data: a\r\r', [message('a', 'data: a')]],
    'characters of several bytes': ['data: é€😀\n\n', [message('é€😀', 'data: é€😀')]],
    'one byte-order mark': ['\uFEFFdata: a\n\n', [message('a', 'data: a')]],
    'a second byte-order mark as text': ['\uFEFF\uFEFFdata: a\n\n', [{ type: 'ignored', raw: '\uFEFFdata: a' }]],
    'empty data': ['data\n\n', [message('', 'data')]],
    'ids that persist': [
      'id: 1\ndata: a\n\ndata: b\n\n',
      [message('a', 'id: 1\ndata: a', '1'), message('b', 'data: b', '1')],
    ],
    'an id without data': ['id: 1\n\ndata: b\n\n', [{ movedTo: '1' }, message('b', 'data: b', '1')]],
    comments: [': hi\ndata: a\n\n', [{ type: 'comment', text: 'hi' }, message('a', ': hi\ndata: a')]],
    'a comment that no blank line follows': [':ping\n', [{ type: 'comment', text: 'ping' }]],
    'a block of unknown fields': ['error: no\n{"a":1}\n\n', [{ type: 'ignored', raw: 'error: no\n{"a":1}' }]],
    'an unknown field beside data': [
      'x: 1\ndata: a\n\n',
      [{ type: 'unknown_field', raw: 'x: 1' }, message('a', 'x: 1\ndata: a')],
    ],
    'an unfinished block': ['id: 9\ndata: a\n', [{ type: 'incomplete', raw: 'id: 9\ndata: a\n' }]],
  }
  for (const [name, [wire, expected]] of Object.entries(CASES)) {
    it(`reads ${name}, whole and byte by byte`, () => {
      expect(read([wire]).log).to.deep.equal(expected)
      expect(read(bytewise(wire)).log).to.deep.equal(expected)
    })
  }

  it("agrees with the standard's algorithm", () => {
    fc.assert(
      fc.property(wires, (wire) => {
        expect(read([wire]).events.map(({ event, data, id }) => ({ event, data, id }))).to.deep.equal(model(wire))
      }),
      { numRuns: 3000 },
    )
  })

  it('agrees with it on reads of many blocks, of any size, in any text, with or without raw', () => {
    const text = fc.tuple(fc.constantFrom('a', 'é', '東', '😀', [0xff], ' '), fc.oneof(fc.nat(30), fc.nat(1500)))
    const line = fc.tuple(fc.constantFrom('data: ', 'data: ', 'data:', 'id: ', 'event: ', 'retry: 1'), text)
    const blocks = fc.array(fc.array(line, { maxLength: 3 }), { maxLength: 40, size: 'max' })
    fc.assert(
      fc.property(blocks, fc.constantFrom('\n', '\r\n'), fc.array(fc.nat(), { maxLength: 4 }), (all, end, cuts) => {
        const pieces = all.flatMap((lines) => [
          ...lines.flatMap(([name, [unit, count]]) => [name, ...Array(count).fill(unit), end]),
          end,
        ])
        const wire = Buffer.concat(pieces.map((piece) => Buffer.from(piece)))
        for (const keepRaw of [true, false]) {
          const { events } = read(splitAt(wire, cuts), { keepRaw })
          expect(events.map(({ event, data, id }) => ({ event, data, id }))).to.deep.equal(model(wire))
          if (keepRaw) for (const { raw, data } of events) expect(parseEvent(raw).data).to.equal(data)
        }
      }),
    )
  })

  it('gives the same result wherever the bytes are split, at any size limit', () => {
    const options = fc.record({
      maxEventSize: fc.option(fc.integer({ min: 1, max: 40 }), { nil: undefined }),
      flush: fc.boolean(),
    })
    fc.assert(
      fc.property(wires, fc.array(fc.nat()), options, (wire, cuts, limits) => {
        expect(read(splitAt(wire, cuts), limits)).to.deep.equal(read([wire], limits))
        expect(read(bytewise(wire), limits)).to.deep.equal(read([wire], limits))
      }),
      { numRuns: 2000 },
    )
  })

  it('gives comments and events in the same order with or without raw', () => {
    const told = ({ log }) => log.filter((entry) => !('movedTo' in entry)).map(({ data, text, id }) => [data, text, id])
    fc.assert(
      fc.property(wires, fc.array(fc.nat(), { maxLength: 3 }), (wire, cuts) => {
        const [quick, careful] = [read(splitAt(wire, cuts), { keepRaw: false }), read(bytewise(wire))]
        expect([told(quick), quick.id, quick.retry]).to.deep.equal([told(careful), careful.id, careful.retry])
      }),
      { numRuns: 3000 },
    )
  })

  it('takes the retry of an unfinished block, but not its id or half a retry', () => {
    expect(read(['id: 1\n\nid: 2\nretry: 70\nretry: 1'])).to.include({ id: '1', retry: 70 })
  })

  it('counts the size limit in bytes, and delivers what came before', () => {
    expect(read(['data: éé\n\n'], { maxEventSize: 10 }).events).to.have.length(1)
    expect(read(['data: a\n\ndata: ééa\n\n'], { maxEventSize: 10 }).log).to.deep.equal([
      message('a', 'data: a'),
      { failed: 'too_large' },
    ])
  })

  it('does not take an endless heartbeat for an endless event', () => {
    const { events } = read([...Array(200).fill(':\n'.repeat(1000)), 'data: a\n\n'], { maxEventSize: 10 })
    expect(events[0].data).to.equal('a')
    expect(events[0].raw.length).to.be.below(70_000)
  })

  it('looks at each byte of a huge event a bounded number of times', () => {
    const { indexOf } = Buffer.prototype
    let looked = 0
    Buffer.prototype.indexOf = function (value, from = 0) {
      const found = indexOf.call(this, value, from)
      looked += (found === -1 ? this.length : found) - from
      return found
    }
    try {
      const piece = 'x'.repeat(1024)
      const { events } = read(['data: ', ...Array(2048).fill(piece), ...Array(2048).fill(`\ndata:${piece}`), '\n\n'])
      expect(events[0].data).to.have.length(4096 * 1024 + 2048)
      expect(looked).to.be.below(3 * events[0].raw.length)
    } finally {
      Buffer.prototype.indexOf = indexOf
    }
  })
})
