import { expect } from 'chai'
import fc from 'fast-check'
import { PendingEvents } from '../../lib/delivery/pending-events.js'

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

  it('stands before the first event that has failed, though later ones are done', () => {
    const { pending, deliver } = pendingWithCheckpoint()
    const [first, second, third] = [deliver(), deliver(), deliver()]
    pending.fail(second)
    for (const receipt of [third, second]) pending.release(receipt, 'work')
    expect(pending.position).to.equal('')
    pending.release(first, 'work')
    expect(pending.position).to.equal('1')
  })
})
