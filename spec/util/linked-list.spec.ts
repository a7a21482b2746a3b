import { expect } from 'chai'
import fc from 'fast-check'
import { Line } from '../../lib/util/linked-list.js'

describe('Line', () => {
  it('behaves as an array does', () => {
    fc.assert(
      fc.property(fc.array(fc.oneof(fc.boolean(), fc.nat())), (steps) => {
        const [line, places] = [new Line(), []]
        let model = []
        for (const step of steps) {
          if (typeof step === 'boolean') {
            model[step ? 'unshift' : 'push'](places.length)
            places.push(line.join(places.length, step))
          } else if (places.length > 0) {
            model = model.filter((value) => value !== step % places.length)
            line.leave(places[step % places.length])
          }
        }
        expect([line.values(), line.length]).to.deep.equal([model, model.length])
      }),
    )
  })
})
