import { expect } from 'chai'
import fc from 'fast-check'
import { Queue } from '../../lib/util/queue.js'

describe('Queue', () => {
  it('behaves as an array does, through short runs and runs that make it compact', () => {
    const run = fc.tuple(fc.constantFrom('push', 'shift', 'removeAll'), fc.oneof(fc.nat(3), fc.nat(3000)))
    fc.assert(
      fc.property(fc.array(run), (runs) => {
        const [queue, model] = [new Queue(), []]
        let next = 0
        for (const [step, count] of runs) {
          if (step === 'push') for (let pushed = 0; pushed < count; pushed++) queue.push(model[model.push(next++) - 1])
          else {
            const taken = step === 'shift' ? Array.from({ length: count }, () => queue.shift()) : queue.removeAll()
            const expected = step === 'shift' ? Array.from({ length: count }, () => model.shift()) : model.splice(0)
            expect(taken).to.deep.equal(expected)
          }
          const view = (list) => [list.length, list.at(0), list.at(-1), list.at(list.length)]
          expect(view(queue)).to.deep.equal(view(model))
        }
      }),
    )
  })
})
