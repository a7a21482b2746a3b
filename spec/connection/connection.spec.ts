import { expect } from 'chai'
import { open } from '../../lib/index.js'
import { ca } from '../support/certificates.js'
import {
  collect,
  dataOf,
  failure,
  fakeClock,
  gate,
  noticesOf,
  range,
  SSE,
  turns,
  until,
  watch,
} from '../support/helpers.js'
import { startCode } from '../support/programs.js'
import { cut, echo, feed, H2, HTTP1, numbered, overEachTransport } from '../support/servers.js'

const handles = () =>
  process
    .getActiveResourcesInfo()
    .filter((kind) => /TCPSocket|Timeout/.test(kind))
    .sort()

overEachTransport('a connection', (transport) => {
  transport.itOnSockets(
    'closes at once: requests fail, observers complete, and no socket or timer is left',
    async () => {
      const server = await transport.serve((request, response) => {
        if (request.url === '/feed') feed(response)
        if (request.url === '/drop') cut(feed(response))
      })
      const clock = fakeClock()
      const before = handles()
      const conn = await server.connect({ pool: { maxConnections: 3, maxStreams: 1 } })
      const [notices, noticeEnd] = [noticesOf(conn), watch(conn.notices)]
      const observers = [watch(await conn.get('/feed', { ...SSE, idleTimeout: 9000 })), watch(conn.sse('/drop'))]
      await until(() => notices('retry').length)
      const requests = [conn.get('/'), conn.get('/', SSE), conn.get('/')].map((request) => failure(request, 'closed'))
      await until(() => server.requests.length === 4)

      await Promise.all([conn.close(), conn.close(), conn.shutdown(), ...requests])
      expect([...observers, noticeEnd].map(({ completed }) => completed)).to.deep.equal([true, true, true])
      expect(conn.info()).to.include({ connections: 0, streams: 0, waiting: 0 })
      for (const late of [conn.get('/'), conn.get('/', SSE), conn.sse('/'), conn.tunnel()])
        await failure(late, 'closed')
      await until(() => server.sockets.size === 0 && handles().length <= before.length)
      expect([clock.countTimers(), server.requests.length]).to.deep.equal([0, 4])
    },
  )

  it('closes a loop that is working through a finished response', async () => {
    const { conn } = await transport.setUp((_, response) => feed(response).end(numbered(1, 5)))
    const stream = await conn.get('/', SSE)
    await until(() => conn.info().streams === 0)
    const seen = []
    for await (const { data } of stream) if (seen.push(data) === 2) await conn.close()
    expect(seen).to.deep.equal(['1', '2'])
  })

  transport.itOnSockets('can be closed from inside the read that opened it, or that brought an event', async () => {
    const server = await transport.serve((_, response) => feed(response, numbered(1, 2000)))
    await (await server.connect()).close()
    const conn = await server.connect()
    await new Promise((resolve) => conn.sse('/').subscribe(() => resolve(conn.close())))
    await until(() => server.sockets.size === 0)
  })

  transport.itOnSockets('closes with await using', async () => {
    const server = await transport.serve(echo)
    {
      await using conn = await open(server.url, transport.options)
      expect((await conn.get('/')).statusCode).to.equal(200)
    }
    await until(() => server.sockets.size === 0)
  })

  transport.itOnSockets(
    'shuts down by draining: running and waiting work finishes, and nothing new starts',
    async () => {
      const { open: finish, opened } = gate()
      const { conn, server } = await transport.setUp(
        (request, response) => {
          if (request.url === '/feed') feed(response, numbered(1, 1))
          void opened.then(() => response.end(numbered(2, 3)))
        },
        { pool: { maxConnections: 2, maxStreams: 1 } },
      )
      const events = collect(conn.sse('/feed'))
      await until(() => server.requests.length)
      const requests = [conn.get('/'), conn.get('/')]
      const done = conn.shutdown()
      await failure(conn.get('/'), 'closed')
      finish()
      await done
      expect(dataOf(await events)).to.deep.equal(range(1, 3))
      expect((await Promise.all(requests)).map(({ statusCode }) => statusCode)).to.deep.equal([200, 200])
      await until(() => server.sockets.size === 0)
    },
  )

  it('stops waiting at closingTimeout', async () => {
    const { conn } = await transport.setUp((_, response) => feed(response), { closingTimeout: 300 })
    const clock = fakeClock()
    const seen = watch(await conn.get('/', SSE))
    const done = conn.shutdown()
    await clock.tickAsync(299)
    expect(seen.completed).to.equal(false)
    await clock.tickAsync(1)
    await done
    expect(seen.completed).to.equal(true)
  })

  transport.itOnSockets('tells of sockets going down and coming up, and which streams were killed', async () => {
    const { conn, server } = await transport.setUp((_, response) => feed(response))
    const notices = noticesOf(conn)
    const stream = await conn.get('/', { ...SSE, backoff: { initial: 1 } })
    await turns()
    server.dropAll()
    await until(() => notices('open').length === 2)
    expect(notices().map(({ type }) => type)).to.deep.equal(['open', 'down', 'retry', 'up', 'open'])
    expect(notices('down')[0]).to.deep.include({ killed: [stream.ref], origin: server.url })
    expect(notices('down')[0].error.code).to.equal('dropped')
    expect(notices('up')[0].protocol).to.equal(transport.protocol)
  })
})

overEachTransport(
  'a process',
  (transport) => {
    it('is kept alive by a stream and a pending reconnect, but not by an idle connection', async () => {
      const server = await transport.serve((_, response, count) => {
        if (count === 1) response.end()
        else if (count === 2) setTimeout(() => cut(response), 50, feed(response))
        else feed(response).end('data: survived\n\n')
      })
      const { status, stdout } = await startCode(`
        const options = ${JSON.stringify({ tls: { ca } })}
        await open('${server.url}', options)
        const conn = await open('${server.url}', options)
        await conn.get('/')
        conn.sse('/', { reconnect: 'on-drop', backoff: { initial: 50 } }).subscribe(({ data }) => console.log(data))`)
        .exited
      expect({ status, stdout }).to.deep.equal({ status: 0, stdout: 'survived\n' })
    })
  },
  [HTTP1, H2],
)

describe('a program that only reads events', () => {
  it('loads neither ws nor the whole of undici', async () => {
    const server = await HTTP1.serve((_, response) => feed(response, 'data: a\n\n'))
    const { stdout } = await startCode(`
      for await (const event of sse('${server.url}')) break
      const { createRequire } = await import('node:module')
      const files = Object.keys(createRequire(import.meta.url).cache)
      const loaded = ['ws/', 'undici/index.js', 'rxjs/'].filter((name) => files.some((file) => file.includes('node_modules/' + name)))
      console.log(loaded.join())`).exited
    expect(stdout).to.equal('rxjs/\n')
  })
})
