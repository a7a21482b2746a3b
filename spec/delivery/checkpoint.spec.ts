import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { firstValueFrom, map, repeat, retry, take } from 'rxjs'
import sinon from 'sinon'
import { batch, fileCheckpoint, mapAsync, memoryCheckpoint, storageCheckpoint } from '../../lib/index.js'
import {
  collect,
  failure,
  fakeClock,
  gate,
  pollToEnd,
  range,
  recordingCheckpoint as memory,
  scratchFolder,
  SSE,
  turns,
  until,
  watch,
} from '../support/helpers.js'
import { serveHistory } from '../support/history.js'
import { startCode } from '../support/programs.js'
import { feed, HTTP1, numbered, resumed } from '../support/servers.js'

describe('a checkpoint', () => {
  const serve = (text, end = false) =>
    HTTP1.setUp((_, response) => (end ? feed(response).end(text) : feed(response, text)))

  it('says where to start, ahead of lastEventId', async () => {
    const { conn, server } = await serve('data: a\n\n')
    for (const checkpoint of [memory('7'), memory()])
      await firstValueFrom(conn.sse('/', { checkpoint, lastEventId: '1' }))
    expect(server.requests.map(({ headers }) => headers['last-event-id'])).to.deep.equal(['7', '1'])
  })

  it('is saved once the loop asks for the next event, and not by leaving it', async () => {
    const { conn } = await serve(`${numbered(1, 2)}id: bare\n\n`)
    const checkpoint = memory()
    const iterator = conn.sse('/', { checkpoint })[Symbol.asyncIterator]()
    await iterator.next()
    await turns()
    expect(checkpoint.saved).to.deep.equal([])
    await iterator.next()
    await iterator.return()
    expect(checkpoint.saved).to.deep.equal(['1'])
  })

  it('is saved once handleEvent has settled, and not if it threw', async () => {
    const { conn } = await serve(numbered(1, 3))
    const checkpoint = memory()
    const { open, opened } = gate()
    const handleEvent = ({ event }) => (event?.id === '2' ? Promise.reject(new Error('mine')) : opened)
    const seen = watch(await conn.get('/', { ...SSE, checkpoint, handleEvent }))
    await turns()
    expect(checkpoint.saved).to.deep.equal([])
    open()
    await until(() => seen.error)
    expect(checkpoint.saved).to.deep.equal(['1'])
  })

  it("is saved once an observer's next has returned, by the time close() resolves", async () => {
    const { conn } = await serve(numbered(1, 3))
    const saved = []
    const checkpoint = { ...memory(), save: (id) => turns().then(() => saved.push(id)) }
    await new Promise((resolve) =>
      conn.sse('/', { checkpoint }).subscribe(({ id }) => id === '2' && resolve(conn.close())),
    )
    expect(saved).to.deep.equal(['2'])
  })

  it('is saved once events() is called again, even after the end', async () => {
    const { conn } = await serve(numbered(1, 3), true)
    const checkpoint = memory()
    await conn.get('/', { ...SSE, checkpoint })
    await until(() => conn.info().queued === 4)
    expect(conn.events()).to.have.length(4)
    await turns()
    expect(checkpoint.saved).to.deep.equal([])
    conn.events()
    await conn.close()
    expect(checkpoint.saved).to.deep.equal(['3'])
  })

  it('coalesces saves, follows a bare id, and is flushed before the end', async () => {
    const { conn } = await serve(`${numbered(1, 1000)}id: bare\n\n`, true)
    const checkpoint = memory()
    await collect(conn.sse('/', { checkpoint, reconnect: 'never' }))
    expect(checkpoint.saved.at(-1)).to.equal('bare')
    expect(checkpoint.saved.length).to.be.below(10)
  })

  it('fails the stream when it cannot be loaded or saved', async () => {
    const { conn, server } = await serve(numbered(1, 1))
    const broken = () => Promise.reject(new Error('disk'))
    await failure(conn.get('/', { ...SSE, checkpoint: { ...memory(), load: broken } }), 'checkpoint')
    await failure(conn.sse('/', { checkpoint: memory(7) }), 'checkpoint')
    expect(server.requests).to.have.length(0)
    const checkpoint = { ...memory(), save: broken }
    expect((await failure(conn.sse('/', { checkpoint }), 'checkpoint')).cause.message).to.equal('disk')
    await conn.get('/', { ...SSE, checkpoint })
    expect((await pollToEnd(conn)).at(-1).error.code).to.equal('checkpoint')
  })

  it('turns a clean end into an error if the last save fails or hangs', async () => {
    const { conn } = await serve(numbered(1, 1), true)
    const clock = fakeClock()
    const save = sinon.stub().returns(gate().opened)
    const failed = failure(conn.sse('/', { checkpoint: { ...memory(), save }, reconnect: 'never' }), 'checkpoint')
    await until(() => save.called)
    await turns()
    clock.tick(30_000)
    await failed
  })

  it('does not count against a store the time in which the process could not run', async () => {
    const { events, checkpoint } = await serveHistory(1, { ends: true })
    const clock = fakeClock()
    const { open, opened } = gate()
    checkpoint.save = sinon.stub().returns(opened)
    const ended = collect(events())
    await until(() => checkpoint.save.called && turns().then(() => true))
    clock.jump(60_000)
    await turns()
    open()
    expect(await ended).to.have.length(1)
  })

  it('lets retry and repeat go on where they were, with work under way and a slow store', async () => {
    const { events } = await serveHistory(9)
    const idsOf = async (piped) => (await collect(piped.pipe(take(6)))).map(({ id }) => id)
    const slow = () => {
      const checkpoint = memoryCheckpoint()
      return { checkpoint: { ...checkpoint, save: (id) => turns().then(() => checkpoint.save(id)) } }
    }
    const later = mapAsync((event) => turns().then(() => event))
    expect(await idsOf(events(slow()).pipe(take(2), repeat()))).to.deep.equal(range(1, 6))
    expect(await idsOf(events(slow()).pipe(take(2), repeat(), later))).to.deep.equal(range(1, 6))
    const batches = await collect(events(slow()).pipe(take(2), repeat(3), batch({ size: 9 })))
    expect(batches.flat().map(({ id }) => id)).to.deep.equal(range(1, 6))
    const failOnce = sinon.stub().returnsArg(0)
    failOnce.onCall(2).throws()
    expect(await idsOf(events(slow()).pipe(map(failOnce), retry()))).to.deep.equal(range(1, 6))
  })

  it('starts a new stream from what is done when the work of the one before is stuck', async () => {
    const { events, saved } = await serveHistory(5)
    const { open, opened } = gate()
    watch(
      events().pipe(
        take(2),
        mapAsync(({ id }) => id === '1' || opened),
      ),
    )
    await until(() => saved())
    expect((await collect(events().pipe(take(3))))[0].id).to.equal('2')
    open()
    await turns()
    expect(saved()).to.equal('4')
  })

  it('may be kept in a storage that is sync or async', async () => {
    const { events } = await serveHistory(5)
    for (const wrap of [(value) => value, (value) => turns().then(() => value)]) {
      const items = new Map()
      const storage = {
        getItem: (key) => wrap(items.get(key) ?? null),
        setItem: async (key, id) => items.set(key, await wrap(id)),
      }
      const next = () => firstValueFrom(events({ checkpoint: storageCheckpoint(storage, 'feed') }))
      expect([(await next()).id, (await next()).id]).to.deep.equal(['1', '2'])
      await until(() => items.get('feed') === '2')
    }
    expect(() => storageCheckpoint({}, 'feed')).to.throw('storage')
  })

  const KILLED = {
    'a loop': 'for await (const event of events) await store([event])',
    'a pipe': 'await events.pipe(batch({ size: 7 }), mapAsync(store, { concurrency: 4 })).forEach(() => {})',
  }
  for (const [name, consume] of Object.entries(KILLED)) {
    it(`lets ${name} be killed again and again and miss nothing`, async function () {
      this.timeout(90_000)
      const TOTAL = 600
      const folder = await scratchFolder()
      const [file, log] = [join(folder, 'checkpoint.json'), join(folder, 'log')]
      const server = await HTTP1.serve((request, response) => feed(response).end(resumed(request, TOTAL)))
      // It dies after a wait, in which saves are made and later batches finish.
      const consumer = (dieAt) => `
      const { appendFile } = await import('node:fs/promises')
      const events = sse('${server.url}', { checkpoint: fileCheckpoint(${JSON.stringify(file)}), reconnect: 'never' })
      async function store(events) {
        const ids = events.map(({ id }) => id)
        if (ids.includes('${dieAt}')) {
          await new Promise((resolve) => setTimeout(resolve, 100))
          process.kill(process.pid, 'SIGKILL')
        }
        await appendFile(${JSON.stringify(log)}, ids.join('\\n') + '\\n')
      }
      ${consume}`
      for (const dieAt of [1, 37, 38, 150, 301, 420, 599])
        expect((await startCode(consumer(dieAt)).exited).signal).to.equal('SIGKILL')
      expect((await startCode(consumer(0)).exited).status).to.equal(0)
      expect([...new Set((await readFile(log, 'utf8')).trim().split('\n'))]).to.have.members(range(1, TOTAL))
      expect(await fileCheckpoint(file).load()).to.equal(String(TOTAL))
      expect(Number(server.requests.at(-1).headers['last-event-id'])).to.be.above(0)
    })
  }
})
