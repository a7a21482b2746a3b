import { expect } from 'chai'
import { firstValueFrom, of, toArray } from 'rxjs'
import { z } from 'zod'
import { ofType, parseJson } from '../../lib/index.js'
import { dataOf, failure, gate, recordingCheckpoint, turns, until, watch } from '../support/helpers.js'
import { feed, HTTP1, numbered } from '../support/servers.js'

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

describe('parseJson with onInvalid', () => {
  it('hands over bad JSON and mismatches, for any kind of schema, and goes on', async () => {
    for (const schema of [z.number(), z.number().refine(async () => true)]) {
      const bad = []
      const onInvalid = ({ data }, { code }) => bad.push([data, code])
      expect(dataOf(await all(events('1', '{', '"a"', '', '2').pipe(parseJson(schema, { onInvalid }))))).to.deep.equal([
        1, 2,
      ])
      expect(bad).to.deep.equal([
        ['{', 'invalid_data'],
        ['"a"', 'invalid_data'],
      ])
    }
  })

  it('holds the event until it has settled, and keeps the order', async () => {
    const { conn } = await HTTP1.setUp((_, response) =>
      feed(response, `${numbered(1, 1)}id: 2\ndata: {\n\n${numbered(3, 3)}`),
    )
    const [checkpoint, { open, opened }] = [recordingCheckpoint(), gate()]
    const seen = watch(conn.sse('/', { checkpoint }).pipe(parseJson(undefined, { onInvalid: () => opened })))
    await until(() => checkpoint.saved.length)
    await turns()
    expect([checkpoint.saved, dataOf(seen.items)]).to.deep.equal([['1'], [1]])
    open()
    await until(() => checkpoint.saved.at(-1) === '3')
    expect(dataOf(seen.items)).to.deep.equal([1, 3])
  })

  it("makes its throw the pipe's error", async () => {
    const mine = new Error('mine')
    const seen = watch(events('1', '{', '2').pipe(parseJson(undefined, { onInvalid: () => Promise.reject(mine) })))
    expect([await until(() => seen.error), dataOf(seen.items)]).to.deep.equal([mine, [1]])
  })

  it('refuses wrong options', () => {
    for (const options of [{ onInvalid: 1 }, { other: 1 }, String]) {
      expect(() => parseJson(undefined, options))
        .to.throw()
        .with.property('code', 'invalid_argument')
    }
  })
})
