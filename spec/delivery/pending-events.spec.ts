import { expect } from 'chai'
import fc from 'fast-check'
import sinon from 'sinon'
import { PendingEvents } from '../../lib/delivery/pending-events.js'
import { Queue } from '../../lib/util/queue.js'

function pendingWithCheckpoint() {
  const pending = Object.assign(new PendingEvents({ drain() {} }), { writer: {} })
  let order = 0
  const deliver = () => {
    const receipt = { pending, order: ++order, size: 1, before: pending.cursor, holds: 0 }
    pending.cursor = String(order)
    pending.hold(receipt, 'work')
    return receipt
  }
  return { pending, deliver }
}

describe('PendingEvents', () => {
  it('stands before the first event that is held, in whatever order they are done', () => {
    fc.assert(
      fc.property(fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 200, size: 'max' }), (steps) => {
        const { pending, deliver } = pendingWithCheckpoint()
        const held = []
        for (const step of steps) {
          if (step === null || held.length === 0) held.push(deliver())
          else pending.release(held.splice(step % held.length, 1)[0], 'work')
          expect([pending.position, pending.entries]).to.deep.equal([held[0]?.before ?? pending.cursor, held.length])
        }
      }),
    )
  })

  it('does not keep the events that are done behind one that is not', () => {
    const push = sinon.spy(Queue.prototype, 'push')
    const { pending, deliver } = pendingWithCheckpoint()
    deliver()
    for (let count = 0; count < 1000; count++) pending.release(deliver(), 'work')
    expect(push.lastCall.thisValue.length).to.be.at.most(2)
    expect(pending.position).to.equal('')
  })
})
