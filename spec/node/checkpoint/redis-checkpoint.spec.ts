// What needs no Redis. The rest is in spec/interop.
import { expect } from 'chai'
import sinon from 'sinon'
import { redisCheckpoint } from '../../../lib/index.js'
import { leaseKeyOf } from '../../../lib/node/checkpoint/redis-keys.js'
import { failure, fakeClock, gate, until } from '../../support/helpers.js'
import { serveHistory } from '../../support/history.js'

describe('redisCheckpoint', () => {
  it('refuses wrong arguments', () => {
    const client = { eval() {} }
    for (const args of [
      [],
      [{}, 'a'],
      [client],
      [client, ''],
      ...[0, '1', Infinity, NaN].map((lease) => [client, 'a', { lease }]),
      [client, 'a', { other: 1 }],
    ]) {
      expect(() => redisCheckpoint(...args))
        .to.throw()
        .with.property('code', 'invalid_argument')
    }
  })

  it('names its lease as every release must', () => {
    expect(['orders', '{orders}', 'a:{b}:c'].map(leaseKeyOf)).to.deep.equal([
      '{orders}:lease:orders',
      '{orders}:lease:{orders}',
      '{b}:lease:a:{b}:c',
    ])
  })

  it('fails a stream, with nothing sent, if Redis has never answered within the lease', async () => {
    const { events, server } = await serveHistory(1)
    const [clock, client] = [fakeClock(), { eval: sinon.stub().returns(gate().opened) }]
    const failed = failure(events({ checkpoint: redisCheckpoint(client, 'orders') }), 'checkpoint')
    await until(() => client.eval.called)
    clock.tick(10_000)
    expect([(await failed).message.includes('10000 ms'), server.requests]).to.deep.equal([true, []])
  })
})
