import { expect } from 'chai'
import fc from 'fast-check'
import { batch, mapAsync } from '../../lib/index.js'
import { judge } from '../../lib/stream/sequence.js'
import { collect, failure, gate, pollToEnd, QUICKLY, range, recordingCheckpoint, SSE } from '../support/helpers.js'
import { fakeClock, stalled, turns, until, watch } from '../support/helpers.js'
import { cut, feed, flood, HTTP1, numbered } from '../support/servers.js'

const mine = new Error('mine')
const idsOf = (events) => events.map(({ id }) => id)
const blocks = (...ids) => ids.map((id) => numbered(id, id)).join('')
const SLOW_BACKOFF = { backoff: { initial: 60_000, max: 60_000 } }

/** Answers each request with the next step: a text that stays open, a status, or a function. Then with 204. */
async function script(...steps) {
  const { conn, server } = await HTTP1.setUp((request, response, count) => {
    const step = steps[count - 1] ?? 204
    if (typeof step === 'function') step(response, request)
    else if (typeof step === 'number') response.writeHead(step).end()
    else feed(response, step)
  })
  return { conn, server, sentIds: () => server.requests.map(({ headers }) => headers['last-event-id']) }
}
const ends = (text) => (response) => feed(response).end(text)

describe('sequence', () => {
  it("'consecutive' agrees with BigInt, at any length", () => {
    const number = fc.stringMatching(/^[019]{1,40}$/)
    fc.assert(
      fc.property(number, fc.integer({ min: -1, max: 2 }), fc.nat(2), (last, step, zeros) => {
        fc.pre(BigInt(last) + BigInt(step) >= 0)
        const id = '0'.repeat(zeros) + (BigInt(last) + BigInt(step))
        expect(judge('consecutive', { id }, last)).to.equal(['repeat', 'next'][step] ?? 'gap')
      }),
      { numRuns: 2000 },
    )
  })

  it('leaves out a repeat, passes what has no id, and fails at a gap after the events before', async () => {
    const { conn } = await script(`${blocks(1, 2, 2)}data: x\n\n${blocks(3, 1, 2)}`)
    const [checkpoint, log] = [recordingCheckpoint(), []]
    const onNotice = ({ type, id }) => type === 'repeated' && log.push(`repeated ${id}`)
    const events = conn.sse('/', { sequence: 'consecutive', checkpoint, onNotice, shouldRetry: () => true })
    const { message } = await failure(
      events.forEach(({ data }) => log.push(data)),
      'gap',
    )
    expect([log, checkpoint.saved.at(-1)]).to.deep.equal([['1', '2', 'repeated 2', 'x', '3'], '3'])
    expect(message).to.include('"3" and "1"')
  })

  it('keeps the last event id through a replay, also with idOf', async () => {
    const text = (...ids) => ids.map((id) => `data: ${id}\n\n`).join('')
    const { conn, sentIds } = await script(ends(text(1, 2, 3)), ends(text(1, 2)), ends(text(1, 2, 3, 4)))
    const sequence = ({ id }, last) => (Number(id) > Number(last) ? 'next' : 'repeat')
    const events = await collect(conn.sse('/', { ...QUICKLY, sequence, idOf: ({ data }) => data }))
    expect([idsOf(events), sentIds()]).to.deep.equal([range(1, 4), [undefined, '3', '3', '4']])
  })

  it('sees a gap before the mark of until, and ends at a last event that is a repeat', async () => {
    const { conn } = await script(`${blocks(1)}id: 5\ndata: [DONE]\n\n`, blocks(2))
    await failure(conn.sse('/', { sequence: 'consecutive', until: '[DONE]' }), 'gap')
    const options = { sequence: 'consecutive', lastEventId: '2', until: ({ id }) => id === '2' }
    expect(await collect(conn.sse('/', options))).to.deep.equal([])
  })

  it('refuses what is wrong, and delivers nothing past it', async () => {
    const { conn } = await HTTP1.setUp((_, response) => feed(response, `${blocks(1)}id: 2.0\ndata: a\n\n`))
    for (const [options, code] of [
      [{ sequence: 'consecutive' }, 'invalid_data'],
      [{ sequence: () => true }, 'invalid_argument'],
      [{ sequence: async () => 'next' }, 'invalid_argument'],
      ...[7, null, {}, 'a\nb'].map((id) => [
        { sequence: () => 'gap', resync: ({ event }) => event && id },
        'invalid_argument',
      ]),
    ]) {
      const seen = watch(conn.sse('/', options))
      expect([(await until(() => seen.error)).code, idsOf(seen.items)]).to.deep.equal([code, ['1']])
    }
    for (const options of [{ sequence: 'up' }, { resync: true }])
      await failure(conn.sse('/', options), 'invalid_argument')
    for (const options of [{ sequence: 'consecutive' }, { resync() {} }])
      await failure(conn.binary('/', options), 'invalid_argument')
    const refusing = await script(400)
    await failure(refusing.conn.sse('/', { shouldRetry: () => 'resync' }), 'invalid_argument')
  })
})

describe('resync', () => {
  const slowly = (log) => (event) => turns(3).then(() => log.push(event.id))
  const CONSUMERS = {
    'an observer': (conn, options, log) => conn.sse('/', options).forEach(({ id }) => log.push(id)),
    'an observer that returns promises': async (conn, options, log) => {
      await conn.sse('/', options).forEach(slowly(log))
      await until(() => log.includes('8'))
    },
    async 'a loop'(conn, options, log) {
      for await (const event of conn.sse('/', options)) await slowly(log)(event)
    },
    async handleEvent(conn, options, log) {
      await collect(
        await conn.get('/', { ...SSE, ...options, handleEvent: ({ event }) => event && slowly(log)(event) }),
      )
    },
    async 'events()'(conn, options, log) {
      await conn.get('/', { ...SSE, ...options })
      for (; ; await turns(1)) {
        for (const { event, fin, error } of conn.events()) {
          if (fin) return expect(error).to.equal(undefined)
          await slowly(log)(event)
        }
      }
    },
    'a pipe with batches and keys': (conn, options, log) =>
      conn
        .sse('/', options)
        .pipe(
          batch({ size: 50 }),
          mapAsync((events) => turns(2).then(() => events), { key: () => 1, concurrency: 4 }),
          batch({ size: 50 }),
          mapAsync((lists) => turns(2).then(() => log.push(...idsOf(lists.flat())))),
        )
        .forEach(() => {}),
  }
  for (const [name, consume] of Object.entries(CONSUMERS)) {
    for (const [cursor, expected] of [
      [undefined, ['1', '2', 'from 2', 'loaded', '5', '6', 'from 6', 'loaded', '8']],
      ['7', ['1', '2', 'from 2', 'loaded', '8']],
    ]) {
      for (const withCheckpoint of [false, true]) {
        it(`that returns ${cursor} runs between the events for ${name}, ${withCheckpoint ? 'with' : 'without'} a checkpoint`, async () => {
          const { conn } = await script(ends(blocks(1, 2, 5, 6, 8)), ends(blocks(8)))
          const [log, checkpoint] = [[], withCheckpoint ? recordingCheckpoint() : undefined]
          async function resync({ lastEventId }) {
            log.push(`from ${lastEventId}`)
            await turns()
            expect(checkpoint?.saved.at(-1) ?? lastEventId).to.equal(lastEventId)
            log.push('loaded')
            return cursor
          }
          await consume(
            conn,
            { lastEventId: '0', reconnect: 'never', sequence: 'consecutive', resync, checkpoint },
            log,
          )
          expect(log).to.deep.equal(expected)
        })
      }
    }
  }

  it('is told of a start, a reconnect with no id, a gap and a refusal', async () => {
    const { conn, sentIds } = await script(
      ends('data: a\n\n'),
      ends(blocks(1, 3)),
      410,
      ends(blocks(1)),
      400,
      503,
      ends(''),
    )
    const gaps = []
    const resync = ({ reason, lastEventId, event, error }) =>
      void gaps.push([reason, lastEventId, event?.id ?? error?.statusCode])
    const shouldRetry = ({ error, attempt }) =>
      error?.statusCode === 400 ? 'resync' : attempt === 7 ? false : undefined
    await collect(conn.sse('/', { ...QUICKLY, sequence: 'consecutive', resync, shouldRetry }))
    expect(gaps).to.deep.equal([
      ['start', '', undefined],
      ['no_id', '', undefined],
      ['sequence', '1', '3'],
      ['refused', '3', 410],
      ['refused', '1', 400],
    ])
    expect(sentIds()).to.deep.equal([undefined, undefined, '3', undefined, '1', undefined, undefined])
  })

  it('keeps a refused id until it has resolved, saves what it returns, and asks again with no delay', async () => {
    const { conn, server } = await script(410, `${blocks(1)}id: 2\n\n`, blocks(10))
    const [checkpoint, snapshot] = [recordingCheckpoint('4'), gate()]
    const seen = watch(conn.sse('/', { ...SLOW_BACKOFF, checkpoint, idParam: 'after', resync: () => snapshot.opened }))
    await until(() => server.requests.length === 2)
    await turns(50)
    expect([checkpoint.saved, seen.items]).to.deep.equal([[], []])
    snapshot.open('9')
    await until(() => checkpoint.saved.includes('10'))
    expect([idsOf(seen.items), checkpoint.saved]).to.deep.equal([['10'], ['9', '10']])
    expect(server.requests.map(({ url }) => url)).to.deep.equal(['/?after=4', '/', '/?after=9'])
  })

  it('forgets a refused id once it has resolved without another', async () => {
    const { conn } = await script(410, ': hello\n\n')
    const checkpoint = recordingCheckpoint('4')
    watch(conn.sse('/', { checkpoint, resync() {} }))
    expect(await until(() => checkpoint.saved.length && checkpoint.saved)).to.deep.equal([''])
  })

  it('is called for an event that announces a gap, by the recipe in the docs', async () => {
    const { conn } = await script(`${blocks(1)}event: reset\ndata: {}\n\n${blocks(7)}`)
    const gaps = []
    const events = conn.sse('/', {
      idOf: ({ event, id }) => (event === 'reset' ? id : undefined),
      sequence: ({ event }) => (event === 'reset' ? 'gap' : 'next'),
      resync: ({ reason }) => void gaps.push(reason),
    })
    expect([idsOf(await collect(events, 3)), gaps]).to.deep.equal([
      ['1', '1', '7'],
      ['start', 'sequence'],
    ])
  })

  it('is not asked for by a 410 to a request with no id', async () => {
    await failure((await script(410)).conn.sse('/', { resync() {} }), 'http_status')
  })

  for (const [name, answer] of Object.entries({
    'a gap': (response) => feed(response, blocks(9)),
    'a refusal': (response, { headers }) =>
      headers['last-event-id'] ? response.writeHead(410).end() : feed(response, blocks(9)),
  })) {
    it(`backs off, and gives up, if its id only leads to ${name}`, async () => {
      const { conn, server } = await script(...Array(20).fill(answer))
      const delays = []
      const onNotice = ({ type, delay }) => type === 'retry' && delay > 0 && delays.push(delay)
      const options = { backoff: { initial: 2, attempts: 3 }, sequence: 'consecutive', resync: () => '1', onNotice }
      await failure(conn.sse('/', options), 'retries_exhausted')
      expect([delays.length, server.requests.length]).to.deep.equal([3, 5])
    })
  }

  it('loses nothing of a response that drops meanwhile', async () => {
    const { conn, sentIds, server } = await script((response) => cut(feed(response), blocks(1, 2)), ends(blocks(3)))
    const snapshot = gate()
    const events = collect(conn.sse('/', { ...QUICKLY, resync: () => snapshot.opened }))
    await until(() => server.requests.length === 1 && server.sockets.size === 0)
    await turns(50)
    snapshot.open()
    expect([idsOf(await events), sentIds()]).to.deep.equal([range(1, 3), [undefined, '2', '3']])
  })

  it('keeps memory within queueLimit, and the timeouts from blaming the server', async () => {
    const clock = fakeClock()
    let progress
    const chunk = `data: ${'x'.repeat(65_536)}\n\n`
    const { conn } = await script(': quiet\n\n', (response) => (progress = flood(feed(response), () => chunk, 1000)))
    const options = { reconnect: 'never', idleTimeout: 10, eventTimeout: 10, queueLimit: { entries: 5 } }
    const [snapshot, called] = [gate(), gate()]
    const quiet = watch(conn.sse('/', { ...options, resync: () => (called.open(), snapshot.opened) }))
    await called.opened
    const busy = collect(conn.sse('/', { ...options, resync: () => snapshot.opened }))
    await until(() => progress)
    expect(await stalled(() => progress.sent)).to.be.below(500)
    await turns(20, clock.tick(60_000))
    snapshot.open()
    expect([(await busy).length, quiet.error]).to.deep.equal([1000, undefined])
    clock.tick(10)
    expect((await until(() => quiet.error)).code).to.equal('idle_timeout')
  })

  it('ends the stream with its throw, and leaves the checkpoint before the gap', async () => {
    const { conn } = await script(blocks(1, 3))
    const checkpoint = recordingCheckpoint('0')
    await conn.get('/', { ...SSE, checkpoint, sequence: 'consecutive', resync: () => Promise.reject(mine) })
    expect((await pollToEnd(conn)).map(({ event, error }) => event?.id ?? error)).to.deep.equal(['1', mine])
    expect(checkpoint.saved).to.deep.equal(['1'])
  })

  for (const how of ['stopSignal', 'close', 'unsubscribe']) {
    it(`has its signal aborted by ${how}, and its result is not used`, async () => {
      const { conn, server } = await script(blocks(1, 3))
      const [checkpoint, stop, called] = [recordingCheckpoint('0'), new AbortController(), gate()]
      const resync = (_, signal) =>
        new Promise((resolve) => called.open(Object.assign(signal, { onabort: () => resolve('9') })))
      const seen = watch(conn.sse('/', { checkpoint, sequence: 'consecutive', stopSignal: stop.signal, resync }))
      const signal = await called.opened
      await {
        stopSignal: () => stop.abort(),
        close: () => conn.close(),
        unsubscribe: () => seen.subscription.unsubscribe(),
      }[how]()
      await turns(50)
      expect([signal.aborted, seen.subscription.closed, seen.error]).to.deep.equal([true, true, undefined])
      expect([idsOf(seen.items), checkpoint.saved, server.requests.length]).to.deep.equal([['1'], ['1'], 1])
    })
  }
})
