import { AsyncLocalStorage } from 'node:async_hooks'
import { expect } from 'chai'
import * as ownRx from 'rxjs'
import { batch, mapAsync, toFeed } from '../../lib/index.js'
import { afterTest } from '../support/cleanup.js'
import {
  collect,
  gate,
  range,
  recordingCheckpoint,
  turns,
  unhandled,
  until,
  warnings,
  watch,
} from '../support/helpers.js'
import { serveHistory } from '../support/history.js'
import { otherRx } from '../support/other-rxjs.js'
import { startCode } from '../support/programs.js'

const mine = new Error('mine')
const noop = () => {}
const soon = (value) => turns(2).then(() => value)
const before3 = ({ id }) => id < 3

function failOn3(event) {
  if (event.id === '3') throw mine
  return event
}

function failOnceOn3() {
  let failed = false
  return (event) => (failed || event.id !== '3' ? event : ((failed = true), failOn3(event)))
}

for (const [copy, rx] of Object.entries({ 'our own RxJS': ownRx, 'a second copy of RxJS': otherRx })) {
  describe(`a pipe of ${copy}`, () => {
    let told
    beforeEach(() => (told = warnings()))

    /** Each gives an observable of the same events. */
    const BEHIND = {
      nothing: (events) => events,
      defer: (events) => rx.defer(() => events),
      'a late switchMap': (events) => rx.timer(1).pipe(rx.switchMap(() => events)),
      share: (events) => events.pipe(rx.share()),
      'a hand-written operator': (events) => events.pipe(handWritten((value, to) => to.next(value))),
    }

    function handWritten(onValue) {
      return (source) =>
        new rx.Observable((to) =>
          source.subscribe({
            next: (value) => onValue(value, to),
            error: (error) => to.error(error),
            complete: () => to.complete(),
          }),
        )
    }

    /** Each has its operators, and the id that is saved when they have ended. */
    const ENDINGS = {
      take: [() => [rx.take(3)], '3'],
      'take, then a filter': [() => [rx.take(3), rx.filter(before3)], '3'],
      'take, then toArray': [() => [rx.take(3), rx.toArray()], '3'],
      first: [() => [rx.first(({ id }) => id === '3')], '3'],
      takeWhile: [() => [rx.takeWhile(before3)], '2'],
      'takeWhile, then toArray': [() => [rx.takeWhile(before3), rx.toArray()], '2'],
      'takeWhile, then batch': [() => [rx.takeWhile(before3), batch({ size: 9 }), mapAsync(soon)], '2'],
      'mapAsync, then takeWhile': [() => [mapAsync(soon, { concurrency: 4 }), rx.takeWhile(before3)], '2'],
      'an inclusive takeWhile': [() => [rx.takeWhile(before3, true)], '3'],
      'takeUntil, before the consumer': [
        (stop = new rx.Subject()) => [rx.tap(({ id }) => id === '3' && stop.next()), rx.takeUntil(stop)],
        '2',
      ],
      'a throw': [() => [rx.map(failOn3)], '2'],
      'a failure of work': [() => [mapAsync((event) => soon(event).then(failOn3), { concurrency: 4 })], '2'],
    }

    for (const [place, behind] of Object.entries(BEHIND)) {
      for (const [name, [operators, expected]] of Object.entries(ENDINGS)) {
        it(`that ends by ${name} behind ${place} saves, then tells its observer, then finalizes`, async () => {
          const { events, checkpoint, conn } = await serveHistory(9)
          const log = []
          checkpoint.save = (id) => turns().then(() => checkpoint.saved.push(id))
          const onEnd = () => log.push(`end at ${checkpoint.saved.at(-1)}`)
          behind(events())
            .pipe(
              ...operators(),
              rx.finalize(() => log.push('finalize')),
              rx.map(String),
            )
            .subscribe({ error: onEnd, complete: onEnd })
          await until(() => log.length === 2 && conn.info().streams === 0)
          await conn.close()
          expect([log, checkpoint.saved.at(-1), told()]).to.deep.equal([
            [`end at ${expected}`, 'finalize'],
            expected,
            [],
          ])
        })
      }

      const ASYNCHRONOUS = {
        concatMap: () => rx.concatMap(soon),
        delay: () => rx.delay(1),
        'mergeMap with startWith': () => rx.mergeMap((event) => rx.from(soon(event)).pipe(rx.startWith(event))),
        'concatMap to mapAsync': () => rx.concatMap((event) => rx.of(event).pipe(mapAsync(soon))),
      }
      for (const [name, operator] of Object.entries(ASYNCHRONOUS)) {
        it(`warns once of ${name} behind ${place}`, async () => {
          const { events } = await serveHistory(3, { ends: true })
          await behind(events()).pipe(operator(), rx.ignoreElements()).forEach(noop)
          expect(told().filter((message) => message.includes('mapAsync'))).to.have.length(1)
        })
      }

      it(`retries an event that threw behind ${place} and share`, async () => {
        const { events } = await serveHistory(9)
        const retried = behind(events()).pipe(rx.share(), rx.map(failOnceOn3()), rx.retry(1))
        expect((await collect(toFeed(retried), 4)).map(({ id }) => id)).to.deep.equal(range(1, 4))
      })
    }

    it('warns of a hand-written asynchronous operator, and of a stream that is opened for an event', async () => {
      const { events } = await serveHistory(3)
      const late = handWritten((value, to) => setTimeout(() => to.next(value)))
      await collect(events().pipe(late), 1)
      const opened = rx.mergeMap(() => events({ checkpoint: undefined }))
      await collect(events({ checkpoint: recordingCheckpoint() }).pipe(opened), 1)
      expect(told().filter((message) => message.includes('mapAsync'))).to.have.length(2)
    })

    it('does not warn of what keeps every event in sight', async () => {
      const { events } = await serveHistory(6, { ends: true })
      for (const operators of [
        [rx.filter(before3), rx.mergeWith(rx.timer(5)), rx.endWith(0)],
        [rx.take(2), rx.repeat(3)],
        [rx.map(failOnceOn3()), rx.retry({ delay: 1 })],
        [rx.mergeMap((event) => rx.of(event).pipe(mapAsync(soon), rx.toArray()))],
        [rx.groupBy(({ id }) => id % 2), rx.mergeMap((group) => group.pipe(mapAsync(soon)))],
      ]) {
        const checkpoint = recordingCheckpoint()
        await events({ checkpoint })
          .pipe(...operators)
          .forEach(noop)
        expect([told(), checkpoint.saved.at(-1)]).to.deep.equal([[], '6'])
      }
    })

    const DEALS_WITH_IT = {
      retry: () => [mapAsync(failOnceOn3()), rx.retry(1)],
      'a delayed retry': () => [mapAsync(failOnceOn3()), rx.retry({ delay: 5 })],
      catchError: () => [mapAsync(failOn3), rx.catchError(() => rx.EMPTY)],
      'catchError after timeout': () => [
        mapAsync((event) => (event.id === '3' ? gate().opened : event)),
        rx.timeout(20),
        rx.catchError(() => rx.EMPTY),
      ],
    }
    for (const [name, operators] of Object.entries(DEALS_WITH_IT)) {
      it(`goes on after an inner ${name}`, async () => {
        const { events, saved } = await serveHistory(5)
        watch(
          events().pipe(
            rx.mergeMap((event) => rx.of(event).pipe(...operators())),
            mapAsync(soon),
          ),
        )
        await until(() => saved() === '5')
        expect(told()).to.deep.equal([])
      })
    }

    it('holds an event while its inner retry waits, and fails it if that gives up', async () => {
      const { events, saved } = await serveHistory(5)
      const { open, opened } = gate()
      const retried = (event) => rx.of(event).pipe(mapAsync(failOn3), rx.retry({ count: 1, delay: () => opened }))
      const seen = watch(events().pipe(rx.mergeMap(retried)))
      await until(() => seen.items.length === 4 && turns().then(saved))
      expect(saved()).to.equal('2')
      open()
      expect([await until(() => seen.error), saved()]).to.deep.equal([mine, '2'])
    })

    it('warns when an event that is not finished stops the checkpoint of a live stream', async () => {
      const { events, saved } = await serveHistory(5)
      const retriedGroup = (group) => group.pipe(mapAsync(failOn3), rx.retry())
      watch(
        events().pipe(
          rx.groupBy(({ id }) => id < 3),
          rx.mergeMap(retriedGroup),
        ),
      )
      await until(() => told().length && saved())
      expect([saved(), told()[0]]).to.deep.equal([
        '2',
        'An event was not finished, so the checkpoint stays before it although the stream goes on',
      ])
    })

    it('warns once of two running streams on one checkpoint', async () => {
      const { events } = await serveHistory(4)
      const [odd, even] = rx.partition(events(), ({ id }) => id % 2)
      await collect(toFeed(rx.merge(odd, even, odd).pipe(rx.take(6))))
      expect(told()).to.have.length(1)
      expect(told()[0]).to.include('same checkpoint')
    })

    it("does not take RxJS's own forEach for firstValueFrom, whatever its promise is", async () => {
      const { events, conn, saved } = await serveHistory(5)
      function Wrapped(executor) {
        return new Promise((yes, no) =>
          executor(
            (...args) => yes(...args),
            (...args) => no(...args),
          ),
        )
      }
      expect(
        await rx
          .defer(() => events())
          .forEach(failOn3, Wrapped)
          .catch((error) => error),
      ).to.equal(mine)
      expect((await rx.firstValueFrom(events())).id).to.equal('3')
      await conn.close()
      expect(saved()).to.equal('3')
    })

    it('reports the throw of a finalize, which hides and hangs nothing', async () => {
      const { events, conn } = await serveHistory(3, { ends: true })
      const broken = rx.finalize(() => failOn3({ id: '3' }))
      for (const options of [() => ({ checkpoint: undefined }), () => ({ checkpoint: recordingCheckpoint() })]) {
        expect(await collect(events(options()).pipe(broken, mapAsync(soon), broken))).to.have.length(3)
        expect(await collect(events(options()).pipe(broken), 1)).to.have.length(1)
        const seen = watch(
          events(options()).pipe(
            rx.map(() => JSON.parse('{')),
            broken,
          ),
        )
        expect((await until(() => seen.error)).name).to.equal('SyntaxError')
      }
      await until(() => unhandled.length === 8)
      expect(
        unhandled
          .splice(0)
          .flatMap(({ errors }) => errors.map(String))
          .join(),
      ).to.include('mine')
      await conn.close()
    })

    it("runs work and an observer in their own subscriber's context behind share", async () => {
      const { events } = await serveHistory(2, { ends: true })
      const [tenant, shared] = [new AsyncLocalStorage(), events().pipe(rx.share())]
      afterTest(() => tenant.disable())
      const seen = []
      const follow = (name) =>
        Promise.all([
          shared.pipe(mapAsync(() => seen.push(`${name} ${tenant.getStore()}`))).forEach(noop),
          shared.forEach(() => seen.push(`${name} ${tenant.getStore()}`)),
        ])
      await Promise.all(['a', 'b'].map((name) => tenant.run(name, follow, name)))
      expect(new Set(seen)).to.deep.equal(new Set(['a a', 'b b']))
    })

    it('keeps no inner subscription that has closed', async () => {
      const { events } = await serveHistory(100)
      const seen = watch(events().pipe(rx.mergeMap((event) => rx.of(event))))
      await until(() => seen.items.length === 100)
      expect(seen.subscription._finalizers.length).to.be.below(5)
    })
  })
}

describe('a pipe under zone.js', () => {
  it("keeps an event on which RxJS's forEach threw, and not one on which firstValueFrom left", async () => {
    const { server } = await serveHistory(5)
    const { stdout, stderr } = await startCode(`
      await import('zone.js/node')
      const { defer, firstValueFrom } = await import('rxjs')
      let saved
      const events = sse('${server.url}', { checkpoint: { load: async () => saved, save: async (id) => void (saved = id) } })
      await defer(() => events).forEach(({ id }) => { if (id === '3') throw new Error() }).catch(() => {})
      for (let count = 0; count < 2; count++) console.log((await firstValueFrom(events)).id)`).exited
    expect([stdout, stderr]).to.deep.equal(['3\n4\n', ''])
  })
})
