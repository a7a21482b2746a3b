import { expect } from 'chai'
import fc from 'fast-check'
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

describe('mapAsync with a key', () => {
  const byLetter = { concurrency: 2, key: (value) => value[0] }
  const begun = (jobs) => jobs.map(({ value }) => value).join()

  it('runs one of each key at a time, gives a waiting value no place, and emits in order', async () => {
    const { jobs, seen } = manual(of('a1', 'a2', 'a3', 'b1', 'c1'), byLetter)
    expect(begun(jobs)).to.equal('a1,b1')
    await turns(1, jobs[1].resolve('B1'))
    expect([begun(jobs), seen.items]).to.deep.equal(['a1,b1,c1', []])
    for (const index of [2, 0, 3, 4]) await turns(1, jobs[index].resolve(jobs[index].value.toUpperCase()))
    expect(seen).to.deep.include({ items: ['A1', 'A2', 'A3', 'B1', 'C1'], completed: true })
  })

  it('after a failure begins no later value, but an earlier one that was waiting', async () => {
    const { jobs, seen } = manual(of('a1', 'a2', 'b1', 'b2', 'a3'), byLetter)
    await turns(1, jobs[1].reject('failed'))
    for (const index of [0, 2]) await turns(1, jobs[index].resolve(index))
    expect([begun(jobs), seen.items, seen.error]).to.deep.equal(['a1,b1,a2', [0, 2], 'failed'])
  })

  it('fails at the value for which key throws', async () => {
    const { jobs, seen } = manual(of('a1', null, 'b1'), byLetter)
    await turns(1, jobs[0].resolve('A1'))
    expect([begun(jobs), seen.items, seen.error.name]).to.deep.equal(['a1', ['A1'], 'TypeError'])
  })

  it('keeps to all its rules, in whatever order the work finishes', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.constantFrom(1, '1', NaN, undefined, 'b'), { maxLength: 30, size: 'max' }),
        fc.integer({ min: 1, max: 4 }),
        fc.infiniteStream(fc.nat()),
        async (keys, concurrency, choices) => {
          const { jobs, seen } = manual(of(...keys.keys()), { concurrency, key: (index) => keys[index] })
          const left = new Set(keys.keys())
          while (left.size > 0) {
            const running = jobs.filter(({ value }) => left.has(value))
            const firstOfEachKey = [...left].filter((index) =>
              Object.is(
                index,
                [...left].find((other) => Object.is(keys[other], keys[index])),
              ),
            )
            expect(firstOfEachKey).to.include.members(running.map(({ value }) => value))
            expect(running).to.have.length(Math.min(concurrency, firstOfEachKey.length))
            const job = running[choices.next().value % running.length]
            left.delete(job.value)
            await turns(1, job.resolve(job.value))
          }
          expect(seen).to.deep.include({ items: [...keys.keys()], completed: true })
        },
      ),
    ))

  it('refuses a key that is no function', () => {
    expect(() => mapAsync(String, { key: 'id' }))
      .to.throw('key')
      .with.property('code', 'invalid_argument')
  })
})
