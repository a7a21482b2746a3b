import { expect } from 'chai'
import { concat, of, Subject, throwError } from 'rxjs'
import { mapAsync } from '../../lib/index.js'
import { turns, watch } from '../support/helpers.js'

/** Work that the test settles itself. */
function manual(source, options = undefined) {
  const jobs = []
  const work = (value, signal) => new Promise((resolve, reject) => jobs.push({ value, signal, resolve, reject }))
  return { jobs, seen: watch(source.pipe(mapAsync(work, options))) }
}

describe('mapAsync', () => {
  it('runs one at a time by default', async () => {
    const { jobs } = manual(of(1, 2))
    await turns(1)
    expect(jobs).to.have.length(1)
  })

  it('runs so many at once, and emits in the order of the input', async () => {
    const { jobs, seen } = manual(of(1, 2, 3), { concurrency: 2 })
    expect(jobs).to.have.length(2)
    await turns(1, jobs[1].resolve('b'))
    expect([jobs.length, seen.items]).to.deep.equal([3, []])
    await turns(1, jobs[2].resolve('c'), jobs[0].resolve('a'))
    expect(seen).to.deep.include({ items: ['a', 'b', 'c'], completed: true })
    expect(jobs.some(({ signal }) => signal.aborted)).to.equal(false)
  })

  it('on a failure aborts the later work, starts no more, and first emits the earlier results', async () => {
    const { jobs, seen } = manual(of(1, 2, 3, 4), { concurrency: 3 })
    await turns(1, jobs[1].reject('failed'))
    expect([jobs.map(({ signal }) => signal.aborted), seen.error]).to.deep.equal([[false, false, true], undefined])
    await turns(1, jobs[2].reject('late'), jobs[0].resolve('a'))
    expect([seen.items, seen.error, jobs.length]).to.deep.equal([['a'], 'failed', 3])
  })

  it("gives the source's error after the results before it", async () => {
    const { jobs, seen } = manual(
      concat(
        of(1),
        throwError(() => 'failed'),
      ),
    )
    expect(seen.error).to.equal(undefined)
    await turns(1, jobs[0].resolve('a'))
    expect(seen).to.deep.include({ items: ['a'], error: 'failed' })
  })

  it('aborts its work when it is left', () => {
    const { jobs, seen } = manual(of(1, 2, 3), { concurrency: 2 })
    seen.subscription.unsubscribe()
    expect(jobs.map(({ signal }) => signal.aborted)).to.deep.equal([true, true])
  })

  it('keeps its order when the work feeds its own source', async () => {
    const source = new Subject()
    const seen = watch(
      source.pipe(mapAsync((value) => (value < 3 ? source.next(value + 1) : source.complete(), value))),
    )
    await turns(1, source.next(1))
    expect(seen).to.deep.include({ items: [1, 2, 3], completed: true })
  })

  it('refuses wrong arguments', () => {
    for (const args of [[], [String, { concurrency: 0 }], [String, 2]]) {
      expect(() => mapAsync(...args))
        .to.throw()
        .with.property('code', 'invalid_argument')
    }
  })
})
