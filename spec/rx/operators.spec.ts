import { expect } from 'chai'
import { firstValueFrom, of, toArray } from 'rxjs'
import { z } from 'zod'
import { ofType, parseJson } from '../../lib/index.js'
import { dataOf, failure, watch } from '../support/helpers.js'

const events = (...texts) => of(...texts.map((data, index) => ({ event: `e${index}`, data, id: `${index}` })))
const all = (observable) => firstValueFrom(observable.pipe(toArray()))

describe('ofType', () => {
  it('keeps the named events', async () => {
    expect(dataOf(await all(events('a', 'b', 'c').pipe(ofType('e0', 'e2'))))).to.deep.equal(['a', 'c'])
    expect(() => ofType())
      .to.throw()
      .with.property('code', 'invalid_argument')
    expect(() => ofType(['e0']))
      .to.throw()
      .with.property('code', 'invalid_argument')
  })
})

describe('parseJson', () => {
  it('replaces data, skips empty data, and stays synchronous', () => {
    expect(watch(events('{"a":1}', '', 'null').pipe(parseJson())).items).to.deep.equal([
      { event: 'e0', data: { a: 1 }, id: '0' },
      { event: 'e2', data: null, id: '2' },
    ])
  })

  it("gives the schema's output, in order even when the schema is async", async () => {
    const doubled = z.number().transform((number) => number * 2)
    expect(dataOf(watch(events('1', '2').pipe(parseJson(doubled))).items)).to.deep.equal([2, 4])
    const slowAtFirst = z
      .number()
      .refine((number) => number > 1 || new Promise((resolve) => setImmediate(resolve, true)))
    expect(dataOf(await all(events('1', '2').pipe(parseJson(slowAtFirst))))).to.deep.equal([1, 2])
  })

  it("fails with invalid_data, naming the event's id", async () => {
    expect((await failure(all(events('1', '{').pipe(parseJson())), 'invalid_data')).message).to.include('id "1"')
    const mismatch = all(events('{"a":["x"]}').pipe(parseJson(z.object({ a: z.array(z.number()) }))))
    expect((await failure(mismatch, 'invalid_data')).message)
      .to.include('id "0"')
      .and.to.include('data.a.0')
    expect(() => parseJson({}))
      .to.throw()
      .with.property('code', 'invalid_argument')
  })
})
