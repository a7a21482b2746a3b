import { expect } from 'chai'
import fc from 'fast-check'
import * as rx from 'rxjs'
import { batch, mapAsync, open } from '../../lib/index.js'
import { SSE, turns, warnings } from '../support/helpers.js'
import { otherRx } from '../support/other-rxjs.js'

const TOTAL = 24
const nat = (min, max) => fc.integer({ min, max })
const stage = fc.oneof(
  fc.record({
    kind: fc.constantFrom('map', 'share', 'twice', 'filter', 'batch', 'mapAsync', 'batch', 'mapAsync'),
    n: nat(1, 5),
  }),
  fc.record({
    kind: fc.constantFrom('key', 'defer', 'handWritten', 'finalize', 'innerRetry', 'innerLateRetry', 'innerCatch'),
    n: nat(1, 5),
  }),
  fc.record({ kind: fc.constantFrom('batch', 'take', 'takeWhile', 'throw', 'reject'), n: nat(1, 2 * TOTAL) }),
)
const consumer = fc.record({
  stages: fc.array(stage, { maxLength: 4 }),
  end: fc.constantFrom('observer', 'promise', 'loop', 'plain forEach'),
  secondCopy: fc.boolean(),
  failsOn: nat(1, 3 * TOTAL),
  leavesAt: nat(1, 200),
})
const scenario = fc.record({
  consumers: fc.array(consumer, { minLength: 1, maxLength: 3 }),
  entries: nat(1, 12),
  stopsAt: nat(1, 300),
  choices: fc.array(fc.nat(), { minLength: 1, maxLength: 20 }),
})

/**
 * One consumer, and the model of what it is not done with. Each value is a list of ids. An id is owed once for each
 * value that carries it, from the moment it enters the pipe until that value is filtered out or has been handled.
 */
function consume(stream, { stages, end, failsOn, secondCopy }, later, run) {
  const { catchError, defer, filter, finalize, map, mergeMap, Observable, of, retry, share, take, takeWhile } =
    secondCopy ? otherRx : rx
  const work = (ids) => {
    if (run.stop.signal.aborted) run.faults.push(`work began on ${ids} after the stop`)
    return later().then(() => ids)
  }
  /** Fails the first time on some values. */
  const inner = (n, dealWith) =>
    mergeMap((ids) => {
      let tries = 0
      const unsure = () => work(ids).then(() => check(ids, tries++ === 0 && ids[0] % n === 0 ? ids[0] : 0))
      return of(ids).pipe(mapAsync(unsure), dealWith(ids))
    })
  const owed = Array(TOTAL + 1).fill(0)
  const count = (change) => (ids) => (ids.forEach((id) => (owed[id] += change)), ids)
  const check = (ids, bad) => {
    if (ids.includes(bad)) throw new Error('planned')
    return ids
  }
  const OPERATORS = {
    map: () => [map((ids) => ids)],
    share: () => [share()],
    twice: () => [mergeMap((ids) => of(ids, count(1)(ids)))],
    filter: (n) => [filter((ids) => ids[0] % (n + 1) !== 0 || !count(-1)(ids))],
    batch: (size) => [batch({ size }), map((lists) => lists.flat())],
    mapAsync: (concurrency) => [mapAsync(work, { concurrency })],
    key: (concurrency) => [mapAsync(work, { concurrency, key: (ids) => ids[0] % 3 })],
    defer: () => [(source) => defer(() => source)],
    handWritten: () => [
      (source) =>
        new Observable((to) =>
          source.subscribe({
            next: (ids) => to.next(ids),
            error: (error) => to.error(error),
            complete: () => to.complete(),
          }),
        ),
    ],
    finalize: () => [finalize(() => {})],
    innerRetry: (n) => [inner(n, () => retry(1))],
    innerLateRetry: (n) => [inner(n, () => retry({ count: 1, delay: later }))],
    innerCatch: (n) => [inner(n, (ids) => catchError(() => of(ids)))],
    takeWhile: (n) => [takeWhile((ids) => !ids.includes(n))],
    take: (n) => [take(n)],
    throw: (n) => [map((ids) => check(ids, n))],
    reject: (n) => [mapAsync((ids) => work(ids).then(() => check(ids, n)), { concurrency: 2 })],
  }
  // A value that take() cuts off after 'twice' is filtered out, which this model has no way to see.
  const usable = stages.filter(({ kind }) => kind !== 'twice' || !stages.some((other) => other.kind === 'take'))
  const piped = stream.pipe(
    map(({ id }) => count(1)([Number(id)])),
    ...usable.flatMap(({ kind, n }) => OPERATORS[kind](n)),
  )
  const handle = (ids) => void count(-1)(check(ids, failsOn))
  const state = { owed, over: false, failed: false, leave() {} }
  const ENDS = {
    observer: () =>
      new Promise((complete, error) => {
        const subscription = piped.pipe(map(handle)).subscribe({ complete, error })
        state.leave = () => error(new Error('planned'), subscription.unsubscribe())
      }),
    promise: () => piped.forEach((ids) => later().then(() => handle(ids))),
    'plain forEach': () => defer(() => piped).forEach(handle),
    async loop() {
      for await (const ids of piped) handle(await later().then(() => ids))
    },
  }
  state.ended = ENDS[end]()
    .catch((error) => (state.failed = error.message))
    .then(() => (state.over = true))
  return state
}

describe('any pipes, consumers, failures and departures', () => {
  it('save no event that is not done, never deadlock, and keep within the queue limit', async function () {
    this.timeout(120_000)
    warnings()
    const property = fc.asyncProperty(scenario, async ({ consumers, entries, stopsAt, choices }) => {
      const [pending, faults, states] = [[], [], []]
      const later = () => new Promise((resolve) => pending.push(resolve))
      const stop = new AbortController()
      let [sent, saved] = [0, 0]

      // One event a read, so that the limit is exact.
      const pull = async (controller) => {
        await later()
        const live = states.filter(({ over }) => !over)
        const undone = live[0]?.owed.filter((_, id) => live.some(({ owed }) => owed[id] > 0)).length
        if (undone > entries && states.every(({ failed }) => !failed) && !failing) faults.push(`${undone} are undone`)
        if (sent === TOTAL) return controller.close()
        controller.enqueue(Buffer.from(`id: ${++sent}\ndata\n\n`))
      }
      const failing = consumers.some(
        ({ stages, failsOn }) => failsOn <= TOTAL || stages.some(({ kind }) => /throw|reject|takeWhile/.test(kind)),
      )
      const body = new ReadableStream({ pull }, { highWaterMark: 0 })
      const checkpoint = {
        load: async () => undefined,
        async save(id) {
          const passed = states.some(({ owed }) => owed.slice(0, Number(id) + 1).some((times) => times > 0))
          if (passed || Number(id) < saved) faults.push(`saved ${id}`)
          await later()
          saved = Number(id)
        },
      }
      const conn = await open('http://127.0.0.1', { fetch: async () => new Response(body) })
      const stream = await conn.get('/', { ...SSE, checkpoint, stopSignal: stop.signal, queueLimit: { entries } })
      states.push(...consumers.map((each) => consume(stream, each, later, { stop, faults })))

      for (let step = 0; ; step++) {
        for (const [index, { leavesAt }] of consumers.entries()) if (leavesAt === step + 1) states[index].leave()
        if (stopsAt === step + 1) stop.abort()
        await turns(1)
        if (pending.length === 0) await turns(3)
        if (pending.length === 0) break
        pending.splice(choices[step % choices.length] % pending.length, 1)[0]()
      }
      expect(faults).to.deep.equal([])
      expect(
        states.map(({ over }) => over),
        'ended',
      ).not.to.include(false)
      for (const { failed } of states) expect(failed).to.be.oneOf([false, 'planned'])
      const allDone = states.every(({ owed, failed }) => !failed && owed.every((times) => times === 0))
      if (allDone) expect(saved).to.equal(Number(stream.lastEventId))
      await conn.close()
    })
    await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 600) })
  })
})
