import { expect } from 'chai'
import * as rx from 'rxjs'
import { batch, mapAsync, ofType, parseJson, sse, toFeed } from '../../lib/index.js'
import { collect, dataOf, failure, gate, range, recordingCheckpoint, SSE } from '../support/helpers.js'
import { turns, unhandled, until, warnings, watch } from '../support/helpers.js'
import { serveHistory } from '../support/history.js'
import { startCode } from '../support/programs.js'
import { feed, HTTP1, numbered } from '../support/servers.js'

const mine = new Error('mine')
const caught = (promise) => promise.then(expect.fail, (error) => error)
function failOn3(event) {
  if (event.id === '3') throw mine
  return event
}

describe('a feed', () => {
  it('is an Observable that a loop can read after any pipe', async () => {
    const { events } = await serveHistory(3)
    const custom = (source) => new rx.Observable((subscriber) => source.subscribe(subscriber))
    const piped = events().pipe(ofType('message'), custom, parseJson())
    expect(piped).to.be.instanceOf(rx.Observable)
    expect(dataOf(await collect(piped, 3))).to.deep.equal([1, 2, 3])
    expect(await collect(toFeed(rx.of(1, 2)).pipe(batch({ size: 5 })))).to.deep.equal([[1, 2]])
    expect(events().pipe(rx.publish()).connect).to.be.a('function')
    expect(() => toFeed([])).to.throw('observable')
  })

  const FAILURES = {
    'an operator': (events) => events.pipe(rx.map(failOn3)).forEach(() => {}),
    'an operator before catchError': (events) =>
      events
        .pipe(
          rx.map(failOn3),
          rx.catchError(() => rx.EMPTY),
        )
        .forEach(() => {}),
    'an operator between share and catchError': (events) =>
      events
        .pipe(
          rx.share(),
          rx.map(failOn3),
          rx.catchError(() => rx.EMPTY),
        )
        .forEach(() => {}),
    'an operator after mapAsync': (events) =>
      events
        .pipe(
          mapAsync((event) => event),
          rx.map(failOn3),
        )
        .forEach(() => {}),
    'an operator before batch': (events) => events.pipe(rx.map(failOn3), batch({ size: 9 })).forEach(() => {}),
    'the work of mapAsync': (events) => events.pipe(mapAsync(failOn3, { concurrency: 4 })).forEach(() => {}),
    forEach: (events) => events.forEach(failOn3),
    'an async forEach': (events) => events.forEach(async (event) => failOn3(event)),
    'forEach after a merge': (events) => toFeed(rx.merge(events, rx.NEVER)).forEach(failOn3),
    async 'a loop'(events) {
      for await (const event of events.pipe(rx.map((event) => event))) failOn3(event)
    },
  }
  for (const [name, consume] of Object.entries(FAILURES)) {
    it(`has saved the event before the one on which ${name} fails, by the time that is heard`, async () => {
      const { events, saved } = await serveHistory(5)
      expect(
        await consume(events()).then(
          () => mine,
          (error) => error,
        ),
      ).to.equal(mine)
      expect(saved()).to.equal('2')
      expect((await rx.firstValueFrom(events())).id).to.equal('3')
    })
  }

  for (const [name, next] of Object.entries({ throws: failOn3, rejects: async (event) => failOn3(event) })) {
    it(`goes on after an observer ${name}, as RxJS does, but keeps the checkpoint behind that event`, async () => {
      warnings()
      const { events, saved } = await serveHistory(5, { ends: true })
      await new Promise((complete) => events().subscribe({ next, complete }))
      await until(() => unhandled.length)
      expect([saved(), unhandled.splice(0)]).to.deep.equal(['2', [mine]])
    })
  }

  it('sees the throw of an observer or forEach on a plain merge, and tells it from firstValueFrom', async () => {
    warnings()
    const { events, saved, conn } = await serveHistory(5)
    const merged = rx.merge(events(), rx.NEVER)
    expect(await caught(merged.forEach(failOn3))).to.equal(mine)
    await until(() => saved())
    const subscription = merged.subscribe(failOn3)
    await until(() => unhandled.length)
    subscription.unsubscribe()
    expect([saved(), unhandled.splice(0)]).to.deep.equal(['2', [mine]])
    await rx.firstValueFrom(merged)
    await conn.close()
    expect(saved()).to.equal('3')
  })

  it('counts as done an event that is filtered out, or on which take or firstValueFrom leaves', async () => {
    const { events, saved } = await serveHistory(9)
    await events()
      .pipe(
        rx.filter(({ id }) => id === '3'),
        rx.take(1),
      )
      .forEach(() => {})
    expect(saved()).to.equal('3')
    await events()
      .pipe(
        rx.take(2),
        mapAsync(() => turns()),
      )
      .forEach(() => {})
    expect(saved()).to.equal('5')
    await rx.firstValueFrom(events().pipe(mapAsync(() => turns(), { concurrency: 3 })))
    await until(() => saved() !== '5')
    expect(saved()).to.equal('6')
  })

  it("holds an event for an observer's promise, without waiting to call it again", async () => {
    const { events, saved } = await serveHistory(3, { ends: true })
    const { open, opened } = gate()
    const called = []
    const done = events().forEach(({ id }) => called.push(id) && (id === '2' ? opened : undefined))
    await until(() => saved())
    expect([called, saved()]).to.deep.equal([range(1, 3), '1'])
    open()
    await done
    expect(saved()).to.equal('3')
  })

  it('holds the event on which an observer paused until it resumes', async () => {
    const { conn, checkpoint, saved } = await serveHistory(3)
    const stream = await conn.get('/', { ...SSE, checkpoint })
    stream.subscribe(() => stream.pause())
    await until(() => stream.lastEventId === '1')
    await turns()
    expect(saved()).to.equal(undefined)
    stream.resume()
    await conn.close()
    expect(saved()).to.equal('1')
  })

  it('keeps the checkpoint of each merged feed behind the slowest consumer of a share', async () => {
    const [a, b] = [await serveHistory(2), await serveHistory(3)]
    const shared = toFeed(rx.merge(a.events(), b.events())).pipe(rx.share())
    const { open, opened } = gate()
    const quick = watch(shared)
    watch(
      shared.pipe(
        mapAsync(({ id }) => id === '1' || opened, { concurrency: 5 }),
        rx.ignoreElements(),
      ),
    )
    await until(() => quick.items.length === 5)
    await turns()
    for (const { saved } of [a, b]) expect(saved()).to.be.oneOf([undefined, '1'])
    open()
    await until(() => a.saved() === '2' && b.saved() === '3')
  })

  it('goes on for the other consumers, within a small queue, after one has left with events undone', async () => {
    warnings()
    const { conn, checkpoint, saved } = await serveHistory(5000, { ends: true })
    const stream = await conn.get('/', { ...SSE, checkpoint, queueLimit: { entries: 4 } })
    const staying = watch(stream)
    await collect(stream, 3)
    await until(() => staying.completed)
    expect([staying.items.length, saved()]).to.deep.equal([5000, '2'])
  })

  it('does not pass a polled batch when an observer takes over, until events() is called again', async () => {
    let response
    const { conn } = await HTTP1.setUp((_, opened) => (response = feed(opened, numbered(1, 2))))
    const checkpoint = recordingCheckpoint()
    const stream = await conn.get('/', { ...SSE, checkpoint })
    await until(() => conn.events().length)
    const seen = watch(stream)
    response.write(numbered(3, 3))
    await until(() => seen.items.length)
    await turns()
    expect(checkpoint.saved).to.deep.equal([])
    conn.events()
    await until(() => checkpoint.saved.at(-1) === '3')
  })

  it('warns once of an asynchronous RxJS operator, and only with a checkpoint', async () => {
    const told = warnings()
    const { events } = await serveHistory(3, { ends: true })
    const later = rx.concatMap(async (event) => event)
    await events({ checkpoint: undefined })
      .pipe(later)
      .forEach(() => {})
    await events({ checkpoint: recordingCheckpoint() })
      .pipe(rx.startWith(0), mapAsync(String), rx.endWith(0))
      .forEach(() => {})
    expect(told()).to.deep.equal([])
    await events()
      .pipe(later)
      .forEach(() => {})
    expect(told()).to.have.length(1)
    expect(told()[0]).to.include('mapAsync').and.to.include('batch')
  })

  it('tells an observer that has unsubscribed nothing of the end', async () => {
    const { events, checkpoint } = await serveHistory(1, { ends: true })
    const { open, opened } = gate()
    checkpoint.save = () => opened
    const seen = watch(events().pipe(rx.take(1)))
    await until(() => seen.items.length)
    seen.subscription.unsubscribe()
    open()
    await turns()
    expect(seen.completed).to.equal(false)
  })

  it('passes on an error that is thrown into yield*, and leaves', async () => {
    const { events, conn } = await serveHistory(3)
    const generator = (async function* () {
      yield* events()
    })()
    await generator.next()
    expect(await caught(generator.throw(mine))).to.equal(mine)
    expect(conn.info().streams).to.equal(0)
  })

  it('gives comments in their place among the events, to each kind of consumer', async () => {
    const { conn } = await HTTP1.setUp((_, response) => feed(response).end(':a\ndata: 1\n\n:b\ndata: 2\n\n:c\n'))
    let log
    const onNotice = ({ type, text }) => type === 'comment' && log.push(text)
    const note = ({ data }) => log.push(data)
    const loop = async (events) => {
      for await (const event of events) await turns(2, note(event))
    }
    for (const consume of [
      () => loop(conn.sse('/', { onNotice, reconnect: 'never' })),
      () => loop(conn.sse('/', { onNotice, reconnect: 'never' }).pipe(ofType('message'))),
      async () => loop(await conn.get('/', { ...SSE, onNotice })),
      async () => (await conn.get('/', { ...SSE, onNotice })).forEach(note),
      async () =>
        collect(await conn.get('/', { ...SSE, onNotice, handleEvent: ({ event }) => event && turns(2, note(event)) })),
    ]) {
      log = []
      await consume()
      expect(log.join(''), String(consume)).to.equal('a1b2c')
    }
  })

  it('neither overflows the stack nor starves the event loop under a bare retry() or repeat()', async () => {
    const { conn } = await HTTP1.setUp((_, response) => response.writeHead(204).end())
    const [ended, failed] = [await conn.get('/', SSE), sse('nonsense')]
    await collect(ended)
    for (const [source, again] of [
      [ended, rx.repeat()],
      [failed, rx.retry()],
      [conn.sse('/', { beforeAttempt: () => Promise.reject(mine) }), rx.retry()],
    ]) {
      let subscriptions = 0
      const seen = watch(rx.defer(() => (subscriptions++, source)).pipe(again))
      await turns(1)
      expect(subscriptions).to.be.below(20)
      await until(() => subscriptions > 30)
      seen.subscription.unsubscribe()
    }
    await failure(failed, 'invalid_argument')
  })

  it('warns of a failure of handleEvent that nobody else hears', async () => {
    const told = warnings()
    const { conn } = await serveHistory(3)
    await conn.get('/', { ...SSE, handleEvent: async ({ event }) => event && failOn3(event) })
    expect(await until(() => told()[0])).to.include('mine')
  })

  it('keeps the process alive while it is paused', async () => {
    const { server } = await serveHistory(50_000, { ends: true })
    const { stdout } = await startCode(`
      const stream = await (await open('${server.url}')).get('/', { async: true, asyncMode: 'sse' })
      stream.pause()
      stream.subscribe({ complete: () => console.log(stream.lastEventId) })
      setTimeout(() => stream.resume(), 300).unref()`).exited
    expect(stdout).to.equal('50000\n')
  })
})
