import { once } from 'node:events'
import { PassThrough } from 'node:stream'
import { expect } from 'chai'
import { Relay } from '../../../lib/node/transport/relay.js'
import { range, turns } from '../../support/helpers.js'

describe('Relay', () => {
  const ENDS = {
    'an end': (inner) => inner.end(),
    'a close': (inner) => inner.destroy(),
    'an error': (inner) => inner.destroy(new Error('reset')),
  }
  for (const [name, end] of Object.entries(ENDS)) {
    it(`passes on all reads, in order, when ${name} comes in the same turn`, async () => {
      const [inner, reads] = [new PassThrough(), []]
      const relay = new Relay(inner).on('data', (chunk) => reads.push(String(chunk)))
      relay.on('end', () => relay.destroy())
      await turns()
      for (const text of range(1, 40)) inner.write(text)
      end(inner)
      await once(relay, 'close').catch(() => {})
      expect(reads).to.deep.equal(range(1, 40))
    })
  }

  it('stops the inner stream while it is not read, even within one turn', async () => {
    const inner = new PassThrough()
    const relay = new Relay(inner)
    await turns()
    for (let count = 0; count < 100; count++) inner.write(Buffer.alloc(16_384))
    await turns()
    expect(relay.readableLength).to.equal(16 * 16_384)
    relay.destroy()
  })
})
