import { expect } from 'chai'
import fc from 'fast-check'
import { DEFAULT_POOL, dialsWanted } from '../../../lib/node/pool/policy.js'

describe('the dialling policy', () => {
  const quiet = { protocol: 'h2', connections: 1, dialling: 0, waiting: 0, fastestDial: 0 }
  const wanted = (state) => dialsWanted({ ...quiet, ...state }, DEFAULT_POOL)

  it('spreads HTTP/2 streams over up to ten connections, and goes past that only for waiters', () => {
    expect([9, 10].map((loadFound) => wanted({ loadFound }))).to.deep.equal([0, 1])
    expect(wanted({ connections: 10, loadFound: 99 })).to.equal(0)
    expect(wanted({ connections: 10, waiting: 500 })).to.equal(1)
  })

  it('dials few HTTP/1.1 sockets at a time, and more to a distant server', () => {
    const burst = { protocol: 'http/1.1', waiting: 1000 }
    expect([1, 120, 1000].map((fastestDial) => wanted({ ...burst, fastestDial }))).to.deep.equal([2, 12, 32])
  })

  it('never passes maxConnections, leaves a waiter stranded, or dials for nobody', () => {
    const small = fc.nat(20)
    const state = fc.record({
      protocol: fc.constantFrom('h2', 'http/1.1', undefined),
      connections: small,
      dialling: small,
      waiting: small,
      fastestDial: small,
    })
    fc.assert(
      fc.property(state, small, (now, maxConnections) => {
        const dials = dialsWanted(now, { ...DEFAULT_POOL, maxConnections })
        expect(dials).to.be.within(0, Math.max(0, maxConnections - now.connections - now.dialling))
        if (now.waiting === 0) expect(dials).to.equal(0)
        else if (now.connections < maxConnections) expect(dials + now.dialling).to.be.above(0)
      }),
    )
  })
})
