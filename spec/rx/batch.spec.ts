import { expect } from 'chai'
import { concat, EMPTY, of, Subject, throwError } from 'rxjs'
import { batch, mapAsync } from '../../lib/index.js'
import { collect, fakeClock, turns, until, watch } from '../support/helpers.js'
import { serveHistory } from '../support/history.js'

describe('batch', () => {
  it('emits at size and at the end, and never an empty array', () => {
    expect(watch(of(1, 2, 3).pipe(batch({ size: 2 }))).items).to.deep.equal([[1, 2], [3]])
    expect(watch(of(1, 2).pipe(batch({ size: 2 }))).items).to.deep.equal([[1, 2]])
    expect(watch(EMPTY.pipe(batch({ size: 2 })))).to.deep.include({ items: [], completed: true })
  })

  it('emits what it has before an error', () => {
    const seen = watch(
      concat(
        of(1),
        throwError(() => 'failed'),
      ).pipe(batch({ size: 2 })),
    )
    expect(seen).to.deep.include({ items: [[1]], error: 'failed' })
  })

  it('counts within from the first member, and leaves no timer', () => {
    const [clock, source] = [fakeClock(), new Subject()]
    const seen = watch(source.pipe(batch({ size: 9, within: 100 })))
    clock.tick(500)
    source.next(1)
    clock.tick(99)
    source.next(2)
    expect(seen.items).to.deep.equal([])
    clock.tick(1)
    source.next(3)
    seen.subscription.unsubscribe()
    expect([seen.items, clock.countTimers()]).to.deep.equal([[[1, 2]], 0])
  })

  it('holds its events, and leaves them undone if it is left', async () => {
    const { events, saved } = await serveHistory(5)
    const seen = watch(events().pipe(batch({ size: 3 })))
    await until(() => saved())
    seen.subscription.unsubscribe()
    await turns()
    expect(saved()).to.equal('3')
  })

  it("does not wait for more than the source's queue can hold, wherever it stands in the pipe", async () => {
    const { events } = await serveHistory(30_000, { ends: true })
    const options = { checkpoint: undefined, queueLimit: { entries: 100 } }
    const all = batch({ size: Infinity })
    for (const pipe of [[all], [mapAsync(async (event) => event), all], [batch({ size: 3 }), all]]) {
      const batches = await collect(events(options).pipe(...pipe))
      expect(batches.flat(2)).to.have.length(30_000)
      expect(batches.length).to.be.within(2, 1000)
    }
  })

  it('refuses wrong options', () => {
    for (const options of [undefined, {}, { size: 0 }, { size: 1, within: -1 }, { size: 1, other: 1 }]) {
      expect(() => batch(options))
        .to.throw()
        .with.property('code', 'invalid_argument')
    }
  })
})
