import { expect } from 'chai'
import { activeStreams, mapAsync, sse } from '../../lib/index.js'
import { collect, fakeClock, gate, recordingCheckpoint, SSE, turns, until, watch } from '../support/helpers.js'
import { cut, feed, HTTP1, numbered } from '../support/servers.js'

const infoOf = (name) => activeStreams().find((info) => info.name === name)
const reaches = (state, name = 'a') => until(() => infoOf(name)?.state === state && infoOf(name))

describe('activeStreams', () => {
  async function setUp() {
    const responses = []
    return {
      ...(await HTTP1.setUp((_, response) => responses.push(response))),
      response: (index) => until(() => responses[index]),
    }
  }

  it('follows a stream through its states, and how far behind it is', async () => {
    const { server, response } = await setUp()
    const [clock, work, notices] = [fakeClock(), [gate(), gate(), gate()], []]
    const url = `${server.url.replace('//', '//user:secret@')}/feed?token=secret`
    const options = { name: 'a', checkpoint: recordingCheckpoint(), onNotice: ({ name }) => notices.push(name) }
    const seen = watch(sse(url, options).pipe(mapAsync(({ id }) => work[id - 1].opened)))
    const first = await response(0)
    clock.tick(5)
    const start = { name: 'a', url: `${server.url}/feed`, attempt: 1, savedId: '', error: undefined }
    expect(infoOf('a')).to.deep.equal({
      ...start,
      state: 'connecting',
      received: 0,
      pending: 0,
      lag: 0,
      silence: 5,
      lastEventId: '',
    })

    feed(first, numbered(1, 1))
    await until(() => infoOf('a').received === 1)
    clock.tick(100)
    first.write(numbered(2, 3))
    await until(() => infoOf('a').received === 3)
    clock.tick(20)
    expect(infoOf('a')).to.deep.equal({
      ...start,
      state: 'open',
      received: 3,
      pending: 3,
      lag: 120,
      silence: 20,
      lastEventId: '3',
    })
    work[0].open()
    await until(() => infoOf('a').savedId === '1')
    expect(infoOf('a')).to.include({ pending: 2, lag: 20 })

    cut(first)
    expect((await reaches('waiting')).error.code).to.equal('dropped')
    clock.tick(1000)
    const second = await response(1)
    expect([infoOf('a').state, infoOf('a').attempt, infoOf('a').error.code]).to.deep.equal(['connecting', 2, 'dropped'])
    second.writeHead(204).end()
    expect(await reaches('ending')).to.include({ pending: 2, error: undefined })
    work.forEach(({ open }) => open())
    await until(() => seen.completed && !infoOf('a'))
    expect(notices).to.deep.equal(['a', 'a', 'a'])
  })

  it('tells of a full queue, and of what waits behind a gap', async () => {
    const { conn, response } = await setUp()
    const [clock, snapshot] = [fakeClock(), gate()]
    void conn.get('/', { ...SSE, name: 'a', queueLimit: { entries: 2 }, resync: () => snapshot.opened })
    feed(await response(0), numbered(1, 3))
    await until(() => infoOf('a').received === 3)
    clock.tick(7)
    expect(infoOf('a')).to.include({ state: 'resyncing', pending: 3, lag: 7, savedId: undefined })
    snapshot.open()
    expect(await reaches('paused')).to.include({ pending: 3, lag: 7 })
    conn.events()
    expect(infoOf('a')).to.include({ state: 'open', pending: 3 })
    conn.events()
    expect(infoOf('a')).to.include({ pending: 0, lag: 0 })
  })

  it('keeps no stream that has ended, however that came about', async () => {
    const { conn, server } = await HTTP1.setUp(({ url }, response) => {
      if (url === '/refused') response.writeHead(400).end()
      else feed(response, numbered(1, 3))[url === '/whole' ? 'end' : 'flushHeaders']()
    })
    const options = () => ({ name: 'a', reconnect: 'never', checkpoint: recordingCheckpoint() })
    await conn.get('/whole', { ...SSE, ...options() })
    await collect(conn.sse('/whole', options()))
    await collect(sse(server.url, options()), 1)
    await collect(conn.sse('/refused', options())).catch(String)
    await collect(conn.sse('/', { ...options(), stopSignal: AbortSignal.abort() }))
    await conn.sse('/', options())[Symbol.asyncIterator]().next()
    watch(conn.sse('/', options()).pipe(mapAsync(() => gate().opened)))
    await turns(50)
    await conn.close()
    await until(() => !infoOf('a'))
  })
})
