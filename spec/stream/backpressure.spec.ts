import { expect } from 'chai'
import { batch, mapAsync } from '../../lib/index.js'
import { collect, dataOf, fakeClock, gate, noticesOf, pollToEnd } from '../support/helpers.js'
import { QUICKLY, range, SSE, stalled, turns, until, watch } from '../support/helpers.js'
import { feed, flood, numbered, overEachTransport } from '../support/servers.js'

const COUNT = 2000
const PADDING = 'x'.repeat(1 << 14)

/** Each reads nothing, or one event, until `opened`, and resolves to the ids that it got. */
const SLOW_CONSUMERS = {
  async 'for await'(conn, options, opened) {
    const ids = []
    for await (const { id } of conn.sse('/', { ...options, reconnect: 'never' })) ids.push(await opened.then(() => id))
    return ids
  },
  async handleEvent(conn, options, opened) {
    const ids = []
    await collect(
      await conn.get('/', {
        ...SSE,
        ...options,
        handleEvent: ({ event }) => event && opened.then(() => ids.push(event.id)),
      }),
    )
    return ids
  },
  async 'a pipe'(conn, options, opened) {
    const ids = []
    await conn
      .sse('/', { ...options, reconnect: 'never' })
      .pipe(
        batch({ size: 10 }),
        mapAsync((events) => opened.then(() => events), { concurrency: 3 }),
      )
      .forEach((events) => ids.push(...events.map(({ id }) => id)))
    return ids
  },
  async 'pause()'(conn, options, opened) {
    const stream = await conn.get('/', { ...SSE, ...options })
    stream.pause()
    const seen = watch(stream)
    await opened
    expect(seen.items).to.have.length(0)
    stream.resume()
    await until(() => seen.completed)
    return seen.items.map(({ id }) => id)
  },
  async 'a full queue'(conn, options, opened) {
    await conn.get('/', { ...SSE, ...options })
    await opened
    return (await pollToEnd(conn)).flatMap(({ event }) => event?.id ?? [])
  },
}

overEachTransport('backpressure', (transport) => {
  for (const [name, consume] of Object.entries(SLOW_CONSUMERS)) {
    it(`reaches the server from ${name}, and drops nothing`, async () => {
      let progress
      const { conn } = await transport.setUp((_, response) => {
        progress = flood(feed(response), (index) => `id: ${index + 1}\ndata: ${PADDING}\n\n`, COUNT)
      })
      const notices = noticesOf(conn)
      const { open, opened } = gate()
      const ids = consume(conn, { queueLimit: { bytes: 1 << 20 } }, opened)
      await until(() => notices('paused').length)
      expect(await stalled(() => progress.sent)).to.be.below(COUNT / 2)
      open()
      expect(await ids).to.deep.equal(range(1, COUNT))
      expect(notices('resumed')).not.to.have.length(0)
    })
  }

  it('lets one stream resume another from inside its observer', async () => {
    const responses = []
    const { conn } = await transport.setUp((_, response) => responses.push(feed(response)))
    const [paused, trigger] = [await conn.get('/', SSE), await conn.get('/', SSE)]
    const seen = watch(paused)
    paused.pause()
    responses[0].write(numbered(1, 1))
    await turns()
    responses[0].end(numbered(2, 2))
    trigger.subscribe(() => paused.resume())
    responses[1].write('data: go\n\n')
    await until(() => seen.completed)
    expect(dataOf(seen.items)).to.deep.equal(['1', '2'])
  })

  transport.itOnSockets('does not reconnect while the queue is full', async () => {
    const { conn, server } = await transport.setUp((_, response) => feed(response).end(numbered(1, 5)))
    const clock = fakeClock()
    const notices = noticesOf(conn)
    await conn.get('/', { ...SSE, ...QUICKLY, reconnect: 'always', queueLimit: { entries: 5 } })
    await until(() => notices('retry').length)
    await clock.tickAsync(1000)
    await turns()
    expect([server.requests.length, conn.events().length]).to.deep.equal([1, 5])
    await until(() => server.requests.length === 2)
  })
})
