import { expect } from 'chai'
import fc from 'fast-check'
import { Delivery } from '../../lib/delivery/delivery.js'

describe('Delivery', () => {
  it('hands each item over once and in order, and acknowledges none early, whatever the interleaving', () => {
    const step = fc.constantFrom('push', 'push', 'advance', 'ready', 'ready', 'hold', 'release', 'poll', 'attach')
    fc.assert(
      fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (steps) => {
        const [pushed, got] = [[], []]
        let [position, consumed, ends] = [0, 0, 0]
        let doneWith = 0
        const source = {
          onPressure() {},
          onConsumed(cursor) {
            expect(Number(cursor)).to.be.at.least(consumed)
            consumed = Number(cursor)
            expect(pushed.filter((value) => value <= consumed).length).to.be.at.most(doneWith)
          },
        }
        const delivery = new Delivery(source, { entries: 4, bytes: Infinity })
        const consumer = {
          ready: false,
          take(item) {
            expect([this.ready, delivery.held]).to.deep.equal([true, false])
            this.ready = false
            got.push(item.value)
          },
          end: () => ends++,
        }
        const actions = {
          push: () => delivery.push({ value: pushed[pushed.push(++position) - 1], size: 1, cursor: `${position}` }),
          advance: () => delivery.advance(`${++position}`),
          ready: () => delivery.claimed && ([consumer.ready, doneWith] = [true, got.length]),
          hold: () => delivery.hold(true),
          release: () => delivery.hold(false),
          attach: () => delivery.claimed || delivery.attach(consumer),
          poll() {
            if (delivery.claimed) return
            doneWith = got.length
            got.push(...delivery.poll().map(({ value }) => value))
          },
          end: () => delivery.end(),
        }
        for (const name of [...steps, 'attach', 'release', 'end', ...Array(81).fill('ready')]) {
          actions[name]()
          delivery.drain()
          if (delivery.length >= 4) expect(delivery.full).to.equal(true)
          if (delivery.length <= 2) expect(delivery.full).to.equal(false)
        }
        expect({ got, consumed, ends }).to.deep.equal({ got: pushed, consumed: position, ends: 1 })
      }),
    )
  })
})
