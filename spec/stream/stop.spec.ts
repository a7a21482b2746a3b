import { expect } from 'chai'
import sinon from 'sinon'
import { batch, mapAsync, parseJson, sse } from '../../lib/index.js'
import { collect, failure, gate, pollToEnd, range, SSE, turns, until, watch } from '../support/helpers.js'
import { serveHistory } from '../support/history.js'
import { serveSilence, stoppedServer } from '../support/servers.js'

describe('stopSignal', () => {
  let stop, stopSignal
  beforeEach(() => (stopSignal = (stop = new AbortController()).signal))

  /** Work that waits until the test lets it go. */
  function slowWork() {
    const { open, opened } = gate()
    return Object.assign(
      sinon.spy((value) => opened.then(() => value)),
      { open },
    )
  }

  for (const ends of [false, true]) {
    it(`lets running work finish and begins no more, on a feed that ${ends ? 'has ended' : 'is live'}`, async () => {
      const { events, saved, server } = await serveHistory(50, { ends })
      const work = slowWork()
      const seen = watch(events({ stopSignal }).pipe(mapAsync(work, { concurrency: 3 }), parseJson()))
      await until(() => work.callCount === 3)
      await turns()
      stop.abort()
      if (!ends) await until(() => server.requests[0].socket.destroyed)
      expect(seen.completed).to.equal(false)
      work.open()
      await until(() => seen.completed)
      expect([seen.items.map(({ data }) => data), saved()]).to.deep.equal([[1, 2, 3], '3'])
      expect(work.args.map(([, signal]) => signal.aborted)).to.deep.equal([false, false, false])
    })
  }

  it('begins no work on a batch that was open, nor in a later mapAsync', async () => {
    const { events, saved } = await serveHistory(5)
    const [first, second] = [slowWork(), sinon.spy()]
    const seen = watch(events({ stopSignal }).pipe(batch({ size: 3 }), mapAsync(first), mapAsync(second)))
    await until(() => first.called)
    stop.abort()
    first.open()
    await until(() => seen.completed)
    expect([first.callCount, second.callCount, saved()]).to.deep.equal([1, 0, undefined])
  })

  it('ends a loop and handleEvent after the event in hand, which is done', async () => {
    const { events, conn, checkpoint, saved } = await serveHistory(9)
    for await (const { id } of events({ stopSignal })) if (id === '2') await turns(2, stop.abort())
    expect(saved()).to.equal('2')

    const [again, entries] = [new AbortController(), []]
    const handleEvent = (entry) => entries.push(entry) === 2 && turns(2, again.abort())
    await collect(await conn.get('/', { ...SSE, checkpoint, stopSignal: again.signal, handleEvent }))
    expect([entries.map(({ event, error }) => event?.id ?? error), saved()]).to.deep.equal([['3', '4', undefined], '4'])
  })

  it('sends nothing if it is already aborted, and completes', async () => {
    const { events, conn, server, checkpoint } = await serveHistory(1)
    const openedWithConn = conn.info().connections
    checkpoint.load = sinon.spy()
    stop.abort()
    expect(await collect(events({ stopSignal }))).to.deep.equal([])
    expect(await collect(sse(server.url, { stopSignal }))).to.deep.equal([])
    const stream = await conn.get('/', { ...SSE, stopSignal })
    expect(await pollToEnd(conn)).to.deep.equal([{ ref: stream.ref, fin: true, raw: '' }])
    expect([server.requests.length, checkpoint.load.called, stream.statusCode]).to.deep.equal([0, false, 0])
    expect(server.accepted).to.equal(openedWithConn)
  })

  it('completes a stream that is waiting for its headers, or to reconnect', async () => {
    const [silent, onNotice] = [await serveSilence(), sinon.spy()]
    const waiting = [
      collect(sse(silent.url, { stopSignal })),
      collect(sse((await stoppedServer()).url, { stopSignal, waitForServer: true, onNotice })),
    ]
    await until(() => silent.accepted && onNotice.called)
    stop.abort()
    expect(await Promise.all(waiting)).to.deep.equal([[], []])
  })

  it('leaves signal its meaning afterwards', async () => {
    const { events, saved } = await serveHistory(5)
    const [work, abort] = [slowWork(), new AbortController()]
    const failed = failure(events({ stopSignal, signal: abort.signal }).pipe(mapAsync(work)), 'aborted')
    await until(() => work.called)
    await turns(5, stop.abort())
    await turns(5, abort.abort())
    work.open()
    await failed
    expect([work.callCount, saved()]).to.deep.equal([1, '1'])
  })

  it('keeps what is queued for events()', async () => {
    const { conn } = await serveHistory(3)
    await conn.get('/', { ...SSE, stopSignal })
    await until(() => conn.info().queued === 3)
    stop.abort()
    expect((await pollToEnd(conn)).map(({ event, error }) => event?.id ?? error)).to.deep.equal([
      ...range(1, 3),
      undefined,
    ])
  })

  it('must be a signal', async () => {
    await failure((await serveHistory(1)).events({ stopSignal: stop }), 'invalid_argument')
  })
})
