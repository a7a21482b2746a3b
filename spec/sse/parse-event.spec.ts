import { expect } from 'chai'
import { parseEvent } from '../../lib/index.js'

describe('parseEvent', () => {
  const block = 'data: pong\ndata: ping\nid: 1\nevent: pinging'

  it('reads a block with or without its blank line, as text or bytes', () => {
    for (const input of [
      block,
      `${block}\n`,
      `${block}\r\n\r\n`,
      `\uFEFF${block}\r`,
      new TextEncoder().encode(block),
    ]) {
      expect(parseEvent(input)).to.deep.equal({
        event: 'pinging',
        id: '1',
        data: 'pong\nping',
        lines: ['pong', 'ping'],
      })
    }
  })

  it('reads a block without data', () => {
    expect(parseEvent('event: e\nretry: 5')).to.deep.equal({ event: 'e', id: '', data: '', lines: [], retry: 5 })
    expect(parseEvent('')).to.deep.equal({ event: 'message', id: '', data: '', lines: [] })
    expect(parseEvent('data').lines).to.deep.equal([''])
  })

  it("leaves the caller's bytes as they were", () => {
    const bytes = Buffer.from('\uFEFF\ndata: a')
    parseEvent(bytes)
    expect(bytes.toString()).to.equal('\uFEFF\ndata: a')
  })

  it('refuses several events, and what is not text', () => {
    expect(() => parseEvent('data: a\n\ndata: b'))
      .to.throw('holds 2')
      .with.property('code', 'invalid_argument')
    expect(() => parseEvent(7))
      .to.throw()
      .with.property('code', 'invalid_argument')
  })
})
