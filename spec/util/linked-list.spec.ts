import { expect } from 'chai'
import fc from 'fast-check'
import { LinkedList } from '../../lib/util/linked-list.js'

describe('LinkedList', () => {
  it('behaves as an array does', () => {
    fc.assert(
      fc.property(fc.array(fc.oneof(fc.boolean(), fc.nat())), (steps) => {
        const [list, nodes] = [new LinkedList(), []]
        let model = []
        for (const step of steps) {
          if (typeof step === 'boolean') {
            model[step ? 'unshift' : 'push'](nodes.length)
            nodes.push(list.add(nodes.length, step))
          } else if (nodes.length > 0) {
            model = model.filter((value) => value !== step % nodes.length)
            list.remove(nodes[step % nodes.length])
          }
        }
        expect([list.values(), list.length]).to.deep.equal([model, model.length])
      }),
    )
  })
})
