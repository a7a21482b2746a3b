// A checkpoint changes nothing in a pipe but when its end is heard. Each operator runs over a feed with a slow save,
// and over a plain observable, on the same input and the same fake clock.
import { expect } from 'chai'
import fc from 'fast-check'
import * as rx from 'rxjs'
import sinon from 'sinon'
import { mapAsync, sse, toFeed } from '../../lib/index.js'
import { EXCUSED, exportedFunctions, operatorsWith } from '../support/every-operator.js'
import { warnings } from '../support/helpers.js'
import { numbered } from '../support/servers.js'

const SAVE_TIME = 40
/** A stream ends after its last save. With this much quiet before it, that is no later than the plain one does. */
const QUIET = 500
const NAMES = Object.keys(operatorsWith({ work: (call) => call, n: 1, ms: 1 }))

const nat = (min, max) => fc.integer({ min, max })
const inputs = fc.record({
  reads: fc.array(fc.record({ after: nat(1, 20), count: nat(1, 3) }), { minLength: 1, maxLength: 4 }),
  n: nat(1, 3),
  ms: fc.constantFrom(7, 13, 29),
  other: fc.constantFrom('concatMap', 'mapAsync', 'map'),
  at: nat(1, 6),
})

/** Sends the events at their times. It starts after the calls that a subscription makes, as a request does. */
function play({ reads, failure }, { send, end }) {
  let [time, last] = [0, 0]
  const timers = reads.map(({ after, count }) => setTimeout(send, (time += after), last + 1, (last += count)))
  timers.push(setTimeout(end, time + QUIET, failure === 'of the source'))
  return () => timers.forEach(clearTimeout)
}

function plain(input) {
  return new rx.Observable((to) => {
    const send = (first, last) => rx.range(first, last - first + 1).forEach((x) => to.next(x))
    const end = (fails) => (fails ? to.error({ code: 'dropped' }) : to.complete())
    void Promise.resolve().then(() => to.closed || to.add(play(input, { send, end })))
  })
}

/** Each subscription has a checkpoint of its own, so that it starts from the first event too. */
function checkpointed(input, saves) {
  async function fetch() {
    let cancel
    const start = (body) => {
      cancel = play(input, {
        send: (first, last) => body.enqueue(Buffer.from(numbered(first, last))),
        end: (fails) => (fails ? body.error(new Error('cut')) : body.close()),
      })
    }
    return new Response(new ReadableStream({ start, cancel: () => cancel() }))
  }
  const open = () => {
    const saved = []
    const save = (id) => new Promise((resolve) => setTimeout(() => resolve(saved.push(Number(id))), SAVE_TIME))
    saves.push(saved)
    return sse('http://127.0.0.1:1/', { fetch, reconnect: 'never', checkpoint: { load: async () => undefined, save } })
  }
  return toFeed(rx.defer(open)).pipe(rx.map(({ data }) => Number(data)))
}

const PLACES = {
  first: (operator, other) => [operator, other],
  last: (operator, other) => [other, operator],
  'between two others': (operator, other) => [other, operator, other],
  'in an inner subscription': (operator, other) => [
    rx.mergeMap((x) => toFeed(rx.concat(rx.of(x), rx.timer(5))).pipe(operator())),
    other,
  ],
}

async function outcomeOf(source, name, place, input) {
  const { failure, at, other, ms } = input
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'] })
  const seen = { values: [], work: [], end: 'never heard' }
  const work =
    (call) =>
    (...args) => {
      seen.work.push([Date.now(), typeof args[0] === 'number' ? args[0] : null])
      if (failure === 'of some work' && seen.work.length === at) throw new Error('planned')
      return call(...args)
    }
  const store = work((x) => new Promise((resolve) => setTimeout(resolve, ms - 2, x)))
  const others = { concatMap: rx.concatMap(store), mapAsync: mapAsync(store), map: rx.map(work((x) => x)) }
  const make = operatorsWith({ ...input, work })[name]
  const operators = PLACES[place](place.includes('inner') ? make : make(), others[other])
  if (failure === 'of the consumer') operators.push(rx.map((x, index) => (index + 1 < at ? x : expect.fail('planned'))))
  if (failure === 'that is a take') operators.push(rx.take(at))

  const subscription = source.pipe(...operators).subscribe({
    next: (value) => seen.values.push([Date.now(), value]),
    error: (error) => (seen.end = error.code ?? error.message),
    complete: () => (seen.end = 'completed'),
  })
  await clock.tickAsync(6 * QUIET)
  subscription.unsubscribe()
  await clock.tickAsync(3 * SAVE_TIME)
  const timersLeft = clock.countTimers()
  clock.restore()
  return { ...seen, timersLeft }
}

describe('every operator of RxJS', () => {
  it('is compared, or excused with a reason', () => {
    const excused = Object.values(EXCUSED).flatMap((names) => names.split(/\s+/))
    expect(exportedFunctions()).to.have.members([...NAMES, ...excused])
  })

  for (const [index, name] of NAMES.entries()) {
    it(`${name} gives the same values, work and end with a checkpoint as without`, async function () {
      this.timeout(120_000)
      warnings()
      let seed = fc.readConfigureGlobal().seed + 100 * index
      for (const place of Object.keys(PLACES)) {
        for (const failure of ['none', 'of the source', 'of some work', 'of the consumer', 'that is a take']) {
          const property = fc.asyncProperty(inputs, async (given) => {
            const [input, saves] = [{ ...given, failure }, []]
            const expected = await outcomeOf(plain(input), name, place, input)
            const actual = await outcomeOf(checkpointed(input, saves), name, place, input)
            expect(actual, `${place}, with the failure ${failure}`).to.deep.equal(expected)
            for (const saved of saves) expect(saved).to.deep.equal(saved.toSorted((a, b) => a - b))
          })
          await fc.assert(property, { seed: seed++, numRuns: Number(process.env.RUNS ?? 1) })
        }
      }
    })
  }
})
