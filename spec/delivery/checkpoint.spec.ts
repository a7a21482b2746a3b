import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { firstValueFrom } from 'rxjs'
import sinon from 'sinon'
import { fileCheckpoint } from '../../lib/index.js'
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
import { startCode } from '../support/programs.js'
import { feed, HTTP1, numbered } from '../support/servers.js'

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

  it('lets a consumer be killed again and again and miss nothing', async function () {
    this.timeout(60_000)
    const TOTAL = 600
    const folder = await scratchFolder()
    const [file, log] = [join(folder, 'checkpoint.json'), join(folder, 'log')]
    const server = await HTTP1.serve((request, response) =>
      feed(response).end(numbered(Number(request.headers['last-event-id'] ?? 0) + 1, TOTAL)),
    )
    const consumer = (dieAt) => `
      const { appendFile } = await import('node:fs/promises')
      const checkpoint = fileCheckpoint(${JSON.stringify(file)})
      for await (const { id } of sse('${server.url}', { checkpoint, reconnect: 'never' })) {
        if (id === '${dieAt}') process.kill(process.pid, 'SIGKILL')
        await appendFile(${JSON.stringify(log)}, id + '\\n')
      }`
    for (const dieAt of [1, 37, 38, 150, 301, 420, 599])
      expect((await startCode(consumer(dieAt)).exited).signal).to.equal('SIGKILL')
    expect((await startCode(consumer(0)).exited).status).to.equal(0)
    expect([...new Set((await readFile(log, 'utf8')).trim().split('\n'))]).to.deep.equal(range(1, TOTAL))
    expect(await fileCheckpoint(file).load()).to.equal(String(TOTAL))
    expect(Number(server.requests.at(-1).headers['last-event-id'])).to.be.above(0)
  })
})
