// The safe way for each row of "What is out of sight" in docs/delivery.md. The work on event 3 fails.
import { Writable } from 'node:stream'
import { promisify } from 'node:util'
import { expect } from 'chai'
import * as rx from 'rxjs'
import { batch, mapAsync, toFeed } from '../../lib/index.js'
import { collect, turns, warnings } from '../support/helpers.js'
import { serveHistory } from '../support/history.js'

const mine = new Error('mine')

function check(event) {
  if (event.id === '3') throw mine
}

const store = (event) => turns(2).then(() => check(event))

const SAFE_WAYS = {
  'an asynchronous operator': (events) => events().pipe(mapAsync(store)),
  'an operator that keeps values': (events) =>
    events().pipe(
      batch({ size: 2 }),
      mapAsync((all) => all.forEach(check)),
    ),
  'a stream for each event': (events) =>
    events().pipe(mapAsync((event) => collect(events({ checkpoint: undefined }), 1).then(() => store(event)))),
  'share after switchMap': (events) =>
    toFeed(rx.timer(1).pipe(rx.switchMap(() => events()))).pipe(rx.share(), rx.tap(check)),
  'share after defer': (events) => toFeed(rx.defer(() => events())).pipe(rx.share(), rx.tap(check)),
  'share after merge': (events) => toFeed(rx.merge(events(), rx.NEVER)).pipe(rx.share(), rx.tap(check)),
  'a group': (events) =>
    events().pipe(
      rx.groupBy(({ id }) => id % 2),
      rx.mergeMap((group) => group.pipe(rx.tap(check))),
    ),
  'work by key': (events) => events().pipe(mapAsync(store, { key: ({ id }) => id % 2, concurrency: 2 })),
  'a Node stream': (events) => {
    const sink = new Writable({ objectMode: true, write: (event, _, done) => store(event).then(done, done) })
    const write = promisify(sink.on('error', () => {}).write.bind(sink))
    return events().pipe(mapAsync((event) => write(event)))
  },
  'a web stream': (events) => {
    const writer = new WritableStream({ write: store }).getWriter()
    return events().pipe(mapAsync((event) => writer.write(event)))
  },
}

describe('the safe way', () => {
  for (const [name, build] of Object.entries(SAFE_WAYS)) {
    it(`for ${name} keeps the checkpoint before an event that failed`, async () => {
      const told = warnings()
      const { events, saved } = await serveHistory(9)
      const error = await build(events)
        .forEach(() => {})
        .catch((thrown) => thrown)
      expect([error, saved(), told()]).to.deep.equal([mine, '2', []])
    })
  }
})
