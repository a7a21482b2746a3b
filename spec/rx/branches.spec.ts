import { expect } from 'chai'
import * as rx from 'rxjs'
import { batch, mapAsync, sse, toFeed } from '../../lib/index.js'
import { gate, recordingCheckpoint, turns, until, warnings, watch } from '../support/helpers.js'
import { serveHistory, serveLiveHistory } from '../support/history.js'
import { startCode } from '../support/programs.js'

const noop = () => {}
const soon = (value) => turns(2).then(() => value)
const is = (id) => (event) => event.id === id
const before3 = ({ id }) => id < 3
const never = () => gate().opened

describe('a branch that leaves a shared feed', () => {
  const STAYS = {
    'the notifier of skipUntil': (shared) => shared.pipe(rx.skipUntil(shared.pipe(rx.filter(is('2'))))),
    'a notifier with work': (shared) => shared.pipe(rx.skipUntil(shared.pipe(mapAsync(soon), rx.filter(is('2'))))),
    'a notifier with a batch': (shared) => shared.pipe(rx.skipUntil(shared.pipe(batch({ size: 2 })))),
    'a shared notifier': (shared) => shared.pipe(rx.skipUntil(shared.pipe(rx.filter(is('2')), rx.share()))),
    'the notifiers of throttle': (shared) => shared.pipe(rx.throttle(() => shared)),
    'the first of a merge': (shared) => rx.merge(shared.pipe(rx.takeWhile(before3)), shared),
    'the last of a merge': (shared) => rx.merge(shared, shared.pipe(rx.takeWhile(before3))),
    'the loser of a race': (shared) => rx.race(shared.pipe(rx.skip(1)), shared.pipe(mapAsync(never))),
    'another subscription': (shared) => (shared.pipe(rx.takeWhile(before3)).subscribe(), shared),
  }
  for (const [name, build] of Object.entries(STAYS)) {
    it(`does not stop the checkpoint if it is ${name}`, async () => {
      const told = warnings()
      const { events, saved } = await serveHistory(9)
      watch(toFeed(build(events().pipe(rx.share()))).pipe(rx.takeUntil(rx.NEVER)))
      await until(() => saved() === '9')
      expect(told().join()).not.to.include('not finished')
    })
  }

  const slowOn3 = mapAsync((event) => (event.id === '3' ? never() : event))
  const STOPS = {
    'the whole pipe ends by it': (shared) => shared.pipe(rx.takeUntil(shared.pipe(rx.filter(is('3'))))),
    'it is the last that matters': (shared) =>
      shared.pipe(rx.takeWhile(before3), rx.takeUntil(shared.pipe(rx.ignoreElements()))),
    'every branch leaves': (shared) => rx.merge(shared.pipe(rx.takeWhile(before3)), shared.pipe(rx.takeWhile(before3))),
    'it has failed': (shared) =>
      rx.merge(
        shared,
        shared.pipe(
          slowOn3,
          rx.timeout(50),
          rx.catchError(() => rx.EMPTY),
        ),
      ),
    'another subscription leaves work undone': (shared) => {
      shared.pipe(slowOn3, rx.takeUntil(rx.timer(50))).subscribe()
      return shared
    },
  }
  for (const [name, build] of Object.entries(STOPS)) {
    it(`stops the checkpoint if ${name}`, async () => {
      const told = warnings()
      const { events, saved, conn } = await serveHistory(9)
      const seen = watch(toFeed(build(events().pipe(rx.share()))))
      await until(() => seen.completed || told().join().includes('not finished'))
      await conn.close()
      expect(saved()).to.equal('2')
    })
  }

  it('is not kept by the feed', async () => {
    const { server } = await serveHistory(3)
    const program = `
      const { share } = await import('rxjs')
      const shared = sse('${server.url}', { checkpoint: { load: async () => {}, save: async () => {} } }).pipe(share())
      let first = shared.subscribe(() => {})
      const gone = new WeakRef(first)
      await new Promise((resolve) => shared.subscribe(resolve))
      first = first.unsubscribe()
      await new Promise((resolve) => setTimeout(resolve))
      gc()
      console.log(gone.deref())
      process.exit()`
    expect((await startCode(program, { env: { NODE_OPTIONS: '--expose-gc' } }).exited).stdout).to.equal('undefined\n')
  })
})

describe('a checkpoint', () => {
  it('goes on after an inner subscription has left its value out', async () => {
    const { events, saved } = await serveHistory(5)
    watch(events().pipe(rx.mergeMap((event) => rx.of(event).pipe(mapAsync(soon), rx.takeWhile(before3)))))
    await until(() => saved() === '5')
  })

  for (const [when, url] of Object.entries({ later: 'http://127.0.0.1:1/', 'at once': 'nonsense' })) {
    it(`neither stops nor goes back when another stream, which an observer has opened, fails ${when}`, async () => {
      warnings()
      const [history, checkpoint, refusal] = [await serveLiveHistory(), recordingCheckpoint(), gate()]
      const fetch = () => refusal.opened.then(() => new Response('', { status: 404 }))
      const selected = new rx.Subject()
      const other = watch(selected.pipe(rx.switchMap(() => sse(url, { fetch }))))
      const { subscription } = watch(
        sse(history.url, { checkpoint }).pipe(rx.tap(({ id }) => id === '2' && selected.next())),
      )
      history.release(4)
      await until(() => checkpoint.saved.at(-1) === '4')
      refusal.open()
      await until(() => other.error)
      history.release(1)
      await until(() => checkpoint.saved.at(-1) === '5')
      subscription.unsubscribe()
      expect(checkpoint.saved).to.deep.equal(['4', '5'])
    })
  }

  it('stays before the event on which a hand-written takeWhile leaves', async () => {
    const { events, saved } = await serveHistory(5)
    const stopAt3 = (source) =>
      new rx.Observable((to) => {
        const subscription = source.subscribe((event) => {
          if (event.id !== '3') return to.next(event)
          subscription.unsubscribe()
          to.complete()
        })
        return subscription
      })
    await rx.defer(events).pipe(stopAt3).forEach(noop)
    expect(await until(saved)).to.equal('2')
  })

  const DEALS_WITH_IT = {
    retry: () => [rx.retry(1)],
    catchError: () => [rx.catchError(() => rx.EMPTY)],
    'retry before share': () => [rx.retry(1), rx.share()],
    'catchError after mapAsync': () => [mapAsync((event) => event), rx.catchError(() => rx.EMPTY)],
  }
  for (const [name, operators] of Object.entries(DEALS_WITH_IT)) {
    it(`does not report at the end a failure that ${name} has dealt with`, async () => {
      const { events, checkpoint } = await serveHistory(3, { ends: name.includes('retry') })
      const { save } = checkpoint
      checkpoint.save = () => ((checkpoint.save = save), Promise.reject(new Error('one blip')))
      const seen = watch(events().pipe(...operators()))
      await until(() => seen.completed || seen.error)
      expect([seen.error, checkpoint.save]).to.deep.equal([undefined, save])
    })
  }

  it('reports a failure that was still waiting behind work when the pipe ended', async () => {
    const { events, checkpoint } = await serveHistory(3)
    const failed = gate()
    checkpoint.save = () => Promise.reject(new Error('full', failed.open()))
    const work = (event) => (event.id === '1' ? event : failed.opened.then(soon))
    const seen = watch(events().pipe(mapAsync(work), rx.take(2)))
    expect((await until(() => seen.error ?? seen.completed)).code).to.equal('checkpoint')
  })

  const later = (outcome) => () => soon().then(outcome)
  const RUNS_AHEAD = {
    'work that fails': () => rx.concatMap(later(() => expect.fail())),
    'work that emits nothing': () => rx.concatMap(() => rx.from(soon()).pipe(rx.ignoreElements())),
    'a buffer whose time has not come': () => rx.bufferTime(60_000),
    'a debounce whose time has not come': () => rx.debounceTime(60_000),
    'a hand-written operator that fails': () => (source) =>
      new rx.Observable((to) => source.subscribe(() => void setTimeout(() => to.error(new Error())))),
  }
  for (const [name, operator] of Object.entries(RUNS_AHEAD)) {
    it(`warns that it runs ahead of ${name}`, async () => {
      const told = warnings()
      const { events } = await serveHistory(1)
      const { subscription } = watch(events().pipe(operator()))
      expect(await until(() => told()[0])).to.include('mapAsync')
      subscription.unsubscribe()
    })
  }
})
