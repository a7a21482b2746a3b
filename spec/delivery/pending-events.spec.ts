import { expect } from 'chai'
import fc from 'fast-check'
import sinon from 'sinon'
import { Ledger } from '../../lib/delivery/pending-events.js'
import { Queue } from '../../lib/util/queue.js'

function ledgerWithCheckpoint() {
  const ledger = Object.assign(new Ledger({ drain() {} }), { keeper: {} })
  let order = 0
  const deliver = () => {
    const receipt = { ledger, order: ++order, size: 1, before: ledger.cursor, holds: 0 }
    ledger.cursor = String(order)
    ledger.hold(receipt, 'work')
    return receipt
  }
  return { ledger, deliver }
}

describe('Ledger', () => {
  it('stands before the first event that is held, in whatever order they are done', () => {
    fc.assert(
      fc.property(fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 200, size: 'max' }), (steps) => {
        const { ledger, deliver } = ledgerWithCheckpoint()
        const held = []
        for (const step of steps) {
          if (step === null || held.length === 0) held.push(deliver())
          else ledger.release(held.splice(step % held.length, 1)[0], 'work')
          expect([ledger.position, ledger.entries]).to.deep.equal([held[0]?.before ?? ledger.cursor, held.length])
        }
      }),
    )
  })

  it('does not keep the events that are done behind one that is not', () => {
    const push = sinon.spy(Queue.prototype, 'push')
    const { ledger, deliver } = ledgerWithCheckpoint()
    deliver()
    for (let count = 0; count < 1000; count++) ledger.release(deliver(), 'work')
    expect(push.lastCall.thisValue.length).to.be.at.most(2)
    expect(ledger.position).to.equal('')
  })
})
