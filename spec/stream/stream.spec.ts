import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { expect } from 'chai'
import { firstValueFrom, Observable, take, toArray } from 'rxjs'
import sinon from 'sinon'
import { sse } from '../../lib/index.js'
import { collect, dataOf, failure, fakeClock, noticesOf, pollToEnd } from '../support/helpers.js'
import { QUICKLY, range, SSE, turns, until, watch } from '../support/helpers.js'
import { cut, echo, feed, numbered, overEachTransport } from '../support/servers.js'

overEachTransport('a stream', (transport) => {
  /** A server whose responses the test writes itself. */
  async function openFeeds(text = '') {
    const responses = []
    const state = { closed: 0, responses }
    const handler = (_, response) => responses.push(feed(response, text).on('close', () => state.closed++))
    return Object.assign(state, await transport.setUp(handler))
  }

  it('queues entries for events(), with exactly one end', async () => {
    const { conn, server } = await transport.setUp((_, response) => feed(response).end('data: pong\n\n'))
    const stream = await conn.get('/', SSE)
    expect(stream).to.be.instanceOf(Observable).and.to.include({ ref: 1, statusCode: 200 })
    expect(stream.headers['content-type']).to.equal('text/event-stream')
    await until(() => conn.info().queued === 2)
    stream.cancel()
    await conn.close()
    expect(conn.events()).to.deep.equal([
      { ref: 1, fin: false, raw: 'data: pong', event: { event: 'message', data: 'pong', id: '' } },
      { ref: 1, fin: true, raw: '' },
    ])
    expect(conn.events()).to.deep.equal([])
    expect(server.requests[0].headers).to.include({ accept: 'text/event-stream', 'cache-control': 'no-cache' })
  })

  it('gives Buffers in binary mode, for any method and content type', async () => {
    const { conn } = await transport.setUp(echo)
    await conn.post('/', 'hi', { async: true })
    const entries = await pollToEnd(conn)
    expect(JSON.parse(Buffer.concat(entries.map(({ raw }) => raw)))).to.include({ body: 'hi' })
    expect(entries.at(-1)).to.deep.equal({ ref: 1, fin: true, raw: Buffer.alloc(0) })
    expect(JSON.parse(Buffer.concat(await collect(conn.binary('/', { method: 'PUT' })))).method).to.equal('PUT')
  })

  it('keeps the entries of several streams in order of arrival', async () => {
    const { conn, responses } = await openFeeds()
    await conn.get('/', SSE)
    await conn.get('/', SSE)
    for (const [count, index] of [1, 0, 1].entries()) {
      responses[index].write(`data: ${count}\n\n`)
      await until(() => conn.info().queued === count + 1)
    }
    conn.cancel(2)
    await conn.close()
    expect(conn.events().map(({ ref, fin }) => `${ref}${fin ? ' end' : ''}`)).to.deep.equal([
      '2',
      '1',
      '2',
      '2 end',
      '1 end',
    ])
  })

  it('hands its backlog to the observers of one tick, and is cancelled when the last leaves', async () => {
    const feeds = await openFeeds(numbered(1, 2))
    const stream = await feeds.conn.get('/', SSE)
    await until(() => stream.lastEventId === '2')
    const [first, second] = [watch(stream), watch(stream)]
    await turns()
    const late = watch(stream)
    feeds.responses[0].write(numbered(3, 3))
    await until(() => late.items.length)
    expect([first, second, late].map(({ items }) => dataOf(items))).to.deep.equal([range(1, 3), range(1, 3), ['3']])
    late.subscription.unsubscribe()
    first.subscription.unsubscribe()
    expect(feeds.conn.info().streams).to.equal(1)
    second.subscription.unsubscribe()
    await until(() => feeds.closed)
    expect(feeds.conn.events()).to.deep.equal([])
    expect(watch(stream).completed).to.equal(true)
  })

  it('is cancelled by an observer or a loop that leaves during the backlog', async () => {
    const feeds = await openFeeds(numbered(1, 5))
    for (const read of [(stream) => firstValueFrom(stream.pipe(take(2), toArray())), (stream) => collect(stream, 2)]) {
      const stream = await feeds.conn.get('/', SSE)
      await until(() => stream.lastEventId === '5')
      expect(dataOf(await read(stream))).to.deep.equal(['1', '2'])
      expect(stream.lastEventId).to.equal('2')
    }
    await until(() => feeds.closed === 2)
  })

  it('keeps its last event id when an observer takes over from events()', async () => {
    const { conn } = await openFeeds(numbered(1, 2))
    const stream = await conn.get('/', SSE)
    await until(() => conn.info().queued === 2)
    conn.events()
    watch(stream)
    expect(stream.lastEventId).to.equal('2')
  })

  it('answers overlapping calls of next() in order, and can be left while it waits', async () => {
    const feeds = await openFeeds(numbered(1, 2))
    const iterator = feeds.conn.sse('/')[Symbol.asyncIterator]()
    const asks = [iterator.next(), iterator.next(), iterator.next()]
    await asks[1]
    await iterator.return()
    expect((await Promise.all(asks)).map(({ value }) => value?.data)).to.deep.equal(['1', '2', undefined])
    await until(() => feeds.closed)
  })

  it('gives everything to handleEvent, one call at a time', async () => {
    const { conn } = await transport.setUp((_, response) => feed(response).end(numbered(1, 3)))
    const log = []
    const stream = await conn.get('/', {
      ...SSE,
      async handleEvent({ ref, event }) {
        log.push(`${ref === stream.ref} ${event?.data ?? 'end'}`)
        await turns(2)
        log.push('done')
      },
    })
    const seen = watch(stream)
    await until(() => log.length === 8)
    expect(log).to.deep.equal(['true 1', 'done', 'true 2', 'done', 'true 3', 'done', 'true end', 'done'])
    expect([seen.items, seen.completed, conn.events()]).to.deep.equal([[], true, []])
  })

  it('ends with the error that handleEvent throws', async () => {
    const feeds = await openFeeds(numbered(1, 3))
    const thrown = new Error('mine')
    for (const fail of [sinon.stub().throws(thrown), sinon.stub().rejects(thrown)]) {
      const entries = []
      const seen = watch(
        await feeds.conn.get('/', { ...SSE, handleEvent: (entry) => entries.push(entry) === 1 && fail() }),
      )
      expect(await until(() => seen.error)).to.equal(thrown)
      expect(entries.map(({ fin, error }) => [fin, error])).to.deep.equal([
        [false, undefined],
        [true, thrown],
      ])
    }
    await until(() => feeds.closed === 2)
  })

  it('makes a request for each subscription when cold, and none before', async () => {
    const feeds = await openFeeds('data: a\n\n')
    const cold = feeds.conn.sse('/')
    cold.subscribe().unsubscribe()
    await turns()
    expect(feeds.server.requests).to.have.length(0)
    expect(dataOf([await firstValueFrom(cold), ...(await collect(cold, 1))])).to.deep.equal(['a', 'a'])
    await until(() => feeds.closed === 2)
    expect(feeds.conn.events()).to.deep.equal([])
  })

  it('needs no connection from sse(), and leaves none if it asks', async () => {
    const server = await transport.serve((request, response) =>
      feed(response, `data: ${request.url} ${request.headers.authorization}\n\n`),
    )
    const url = `${server.url.replace('//', '//u%40:p@')}/a?b=1#c`
    const [event] = await collect(
      sse(url, { ...transport.options, ...(transport.ownSockets && { pool: { maxRequests: 1 } }), query: { d: 2 } }),
      1,
    )
    expect(event.data).to.equal(`/a?b=1&d=2 Basic ${btoa('u@:p')}`)
    await until(() => (transport.ownSockets ? server.sockets.size === 0 : server.requests[0].closed))
  })

  it('lets many streams and requests run at once', async () => {
    const { conn } = await transport.setUp((request, response) =>
      request.method === 'GET' ? feed(response) : echo(request, response),
    )
    await Promise.all(Array.from({ length: 30 }, () => conn.get('/', SSE)))
    expect((await conn.post('/', 'still')).json().body).to.equal('still')
    expect(conn.info().streams).to.equal(30)
  })

  it('fails on a refusal with its status and up to 64 KiB of body, and queues nothing', async () => {
    const { conn } = await transport.setUp((request, response) => {
      response.writeHead(403, { 'x-why': 'no' }).write(request.url === '/long' ? 'x'.repeat(100_000) : 'denied')
      if (request.url !== '/long') response.end()
    })
    const error = await failure(conn.get('/?token=secret', SSE), 'http_status')
    expect([error.statusCode, error.headers['x-why'], String(error.body)]).to.deep.equal([403, 'no', 'denied'])
    expect(error.message).to.include('403 Forbidden').and.not.to.include('secret')
    expect((await failure(conn.binary('/long'), 'http_status')).body).to.have.length(65_536)
    expect([conn.events(), conn.info().streams]).to.deep.equal([[], 0])
  })

  it("does not wait for a refusal's body to end", async () => {
    const { conn, server } = await transport.setUp((_, response) => response.writeHead(500).write('so far'))
    const clock = fakeClock()
    const refused = failure(conn.sse('/'), 'http_status')
    await until(() => server.requests.length && clock.countTimers() >= 2)
    await turns()
    clock.tick(1000)
    expect(String((await refused).body)).to.equal('so far')
  })

  it('completes on 204', async () => {
    const { conn, server } = await transport.setUp((_, response) => response.writeHead(204).end())
    expect(await collect(conn.sse('/', QUICKLY))).to.deep.equal([])
    expect(await collect(await conn.get('/', SSE))).to.deep.equal([])
    expect(server.requests).to.have.length(2)
  })

  it('never takes a web page for an empty feed', async () => {
    const { conn } = await transport.setUp((request, response) => {
      const { type, body = 'data: a\n\n' } = Object.fromEntries(new URL(request.url, 'http://x').searchParams)
      response.writeHead(200, type ? { 'content-type': type } : {}).end(body)
    })
    const read = (query, more) => conn.sse('/', { query, reconnect: 'never', ...more })
    expect(String((await failure(read({ type: 'text/html', body: '<p>' }), 'content_type')).body)).to.equal('<p>')
    await failure(read({ body: '\n <!doctype html>' }), 'content_type')
    for (const accepted of [
      read({}),
      read({ type: 'Text/Event-Stream; charset=x' }),
      read({ type: 'a/b' }, { checkContentType: false }),
    ]) {
      expect(dataOf(await collect(accepted))).to.deep.equal(['a'])
    }
  })

  it('delivers what came before a drop, then fails', async () => {
    const { conn } = await transport.setUp((_, response) => cut(feed(response), 'data: a\n\ndata: ha'))
    const notices = noticesOf(conn)
    await conn.get('/', { ...SSE, reconnect: 'never', flushOnEnd: true })
    const entries = await pollToEnd(conn)
    expect(entries.map(({ raw, error }) => error?.code ?? raw)).to.deep.equal(['data: a', 'dropped'])
    expect(notices('incomplete')).to.deep.equal([{ type: 'incomplete', raw: 'data: ha', ref: 1 }])
  })

  it('ends with no error if cancelled before the consumer has reached a drop', async () => {
    const { conn } = await transport.setUp((_, response) => cut(feed(response), numbered(1, 3)))
    const stream = await conn.get('/', { ...SSE, reconnect: 'never' })
    await until(() => conn.info().queued === 4)
    const ids = []
    for await (const { id } of stream) if (ids.push(id)) stream.cancel()
    expect(ids).to.deep.equal(['1'])
  })

  it('delivers an unclosed last block only with flushOnEnd', async () => {
    const { conn } = await transport.setUp((_, response) => feed(response).end('data: a\n\ndata: b'))
    expect(dataOf(await collect(await conn.get('/', SSE)))).to.deep.equal(['a'])
    expect(dataOf(await collect(await conn.get('/', { ...SSE, flushOnEnd: true })))).to.deep.equal(['a', 'b'])
  })

  it('fails for good past maxEventSize, after the events before', async () => {
    const { conn, server } = await openFeeds(`data: a\n\ndata: ${'x'.repeat(100)}\n\n`)
    const options = { maxEventSize: 50, ...QUICKLY }
    const seen = watch(conn.sse('/', options))
    expect((await until(() => seen.error)).code).to.equal('too_large')
    expect(dataOf(seen.items)).to.deep.equal(['a'])
    await conn.get('/', { ...SSE, ...options })
    expect((await pollToEnd(conn)).map(({ raw, error }) => error?.code ?? raw)).to.deep.equal(['data: a', 'too_large'])
    expect(server.requests).to.have.length(2)
  })

  it('times out only until the headers, and waits a minute for them when cold', async () => {
    const { conn, server } = await transport.setUp((request, response) => request.url === '/open' && feed(response))
    const clock = fakeClock()
    const open = watch(await conn.get('/open', { ...SSE, timeout: 10 }))
    const [hot, cold] = [failure(conn.get('/', SSE), 'timeout'), watch(conn.sse('/'))]
    await until(() => server.requests.length === 3)
    await clock.tickAsync(5000)
    await hot
    expect(cold.error).to.equal(undefined)
    await clock.tickAsync(55_000)
    expect([cold.error.code, open.error]).to.deep.equal(['timeout', undefined])
  })

  it('fails with aborted on its signal', async () => {
    const feeds = await openFeeds()
    const controller = new AbortController()
    const stream = await feeds.conn.get('/', { ...SSE, signal: controller.signal })
    const aborted = failure(stream, 'aborted')
    controller.abort()
    await aborted
    await until(() => feeds.closed)
    await failure(feeds.conn.sse('/', { signal: controller.signal }), 'aborted')
  })

  it('tells its notices to onNotice, the connection and the diagnostics channel', async () => {
    const { conn } = await transport.setUp((_, response) => feed(response).end(': one\n:two\n'))
    const warning = sinon.stub(process, 'emitWarning')
    const [onNotice, published, notices] = [sinon.stub().throws(), sinon.spy(), noticesOf(conn)]
    subscribe('shotgun-sse', published)
    await collect(conn.sse('/', { onNotice, reconnect: 'never' })).finally(() => unsubscribe('shotgun-sse', published))
    expect(notices().map(({ type, text, ref }) => [type, text, ref])).to.deep.equal([
      ['open', undefined, 1],
      ['comment', 'one', 1],
      ['comment', 'two', 1],
    ])
    for (const spy of [onNotice, published]) expect(spy.args.map(([notice]) => notice)).to.deep.equal(notices())
    expect(warning.callCount).to.equal(3)
  })
})
