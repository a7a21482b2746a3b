import { createSession } from 'better-sse'
import { expect } from 'chai'
import { firstValueFrom, of } from 'rxjs'
import { open } from '../../lib/index.js'
import { ca } from '../support/certificates.js'
import { collect, dataOf, failure, noticesOf, QUICKLY, range, SSE, until, watch } from '../support/helpers.js'
import { connectTo, H2, HTTP1, overEachTransport } from '../support/servers.js'
import { startMicrosocks, startNghttpd, startNghttpx, startNginx, startTinyproxy } from './daemons.js'

async function publish(conn, messages) {
  for (const message of messages) expect((await conn.post('/pub', message)).statusCode).to.be.oneOf([201, 202])
}

for (const [address, protocol] of [
  ['url', 'http/1.1'],
  ['secureUrl', 'h2'],
]) {
  describe(`nginx with nchan, on ${protocol}`, () => {
    let nginx, conn
    beforeEach(async () => {
      nginx = await startNginx()
      conn = await connectTo(nginx[address], { tls: { ca } })
    })

    it('resumes by id what was published while disconnected', async () => {
      const stream = await conn.get('/sub', SSE)
      await publish(conn, ['one\nline two', 'é😀'])
      expect(dataOf(await collect(stream, 2))).to.deep.equal(['one\nline two', 'é😀'])
      await publish(conn, ['missed', of('also ', 'missed')])
      expect(dataOf(await collect(conn.sse('/sub', { lastEventId: stream.lastEventId }), 2))).to.deep.equal([
        'missed',
        'also missed',
      ])
      expect(conn.info().protocol).to.equal(protocol)
    })

    it('loses nothing across a reload mid-stream', async () => {
      const notices = noticesOf(conn)
      const seen = watch(conn.sse('/sub', QUICKLY))
      await publish(conn, range(1, 20))
      await until(() => seen.items.length === 20)
      // nchan's ids are a second and a count, and a reload empties its store: within that second they would repeat.
      await until(() => Date.now() / 1000 > Number.parseInt(seen.items[19].id) + 1.1)
      nginx.reload()
      await until(() => notices('retry').length || seen.error)
      await publish(await connectTo(nginx.url), range(21, 40))
      await until(() => seen.items.length >= 40 || seen.error)
      expect([dataOf(seen.items), seen.error]).to.deep.equal([range(1, 40), undefined])
    })

    it('answers a burst of POSTs once each, though it closes every connection after 100', async () => {
      await Promise.all(range(1, 900).map((message) => publish(conn, [message])))
      expect(dataOf(await collect(conn.sse('/sub'), 900))).to.have.members(range(1, 900))
    })

    it('publishes and subscribes by WebSocket', async () => {
      const [subscriber, publisher] = [await conn.websocket('/sub'), await conn.websocket('/pub')]
      await publisher.send(['a', 'b'])
      expect(await collect(subscriber.messages, 2)).to.deep.equal(['a', 'b'])
    })
  })
}

describe('nghttpd', () => {
  for (const secure of [true, false]) {
    it(`pushes, sends trailers and limits streams, ${secure ? 'with' : 'without'} TLS`, async () => {
      const flags = ['--push=/page=/style', '--trailer=x-sum: 7', '--max-concurrent-streams=3', '--echo-upload']
      const url = await startNghttpd({ page: 'page', style: 'style' }, flags, { secure })
      const conn = await connectTo(url, { tls: { ca }, protocols: ['h2'], push: true, pool: { maxConnections: 1 } })
      const notices = noticesOf(conn)
      const page = await conn.get('/page')
      expect([page.text(), page.trailers]).to.deep.equal(['page', { 'x-sum': '7' }])
      const pushed = await (await until(() => notices('push')[0])).response
      expect([pushed.path, pushed.text()]).to.deep.equal(['/style', 'style'])
      const big = 'x'.repeat(1 << 20)
      const echoes = await Promise.all(range(1, 20).map((tag) => conn.post('/', of(tag, big))))
      expect(echoes.map((echo) => echo.text().replace(big, ''))).to.deep.equal(range(1, 20))
    })
  }
})

describe('tinyproxy, microsocks and nghttpx', () => {
  const STARTERS = { tinyproxy: startTinyproxy, microsocks: startMicrosocks, nghttpx: startNghttpx }
  const TRUSTING = { tls: { ca }, proxyProtocols: ['h2'] }
  const CHAINS = [
    'tinyproxy',
    'microsocks',
    'nghttpx',
    'tinyproxy microsocks',
    'microsocks tinyproxy',
    'microsocks nghttpx',
  ]

  for (const chain of CHAINS.map((names) => names.split(' '))) {
    it(`carry HTTP/1.1, HTTP/2 and WebSocket through ${chain.join(' then ')}`, async () => {
      const [nginx, proxy] = [await startNginx(), []]
      for (const name of chain) proxy.push(await STARTERS[name]())
      await publish(await connectTo(nginx.url), ['a'])
      for (const url of [nginx.url, nginx.secureUrl]) {
        const conn = await connectTo(url, { proxy, ...TRUSTING })
        expect((await firstValueFrom(conn.sse('/sub'))).data).to.equal('a')
        expect(await firstValueFrom((await conn.websocket('/sub')).messages)).to.equal('a')
      }
    })
  }

  for (const [name, startProxy] of Object.entries(STARTERS)) {
    it(`${name} refuses a wrong password`, async () => {
      const proxy = (await startProxy()).replace('secret', 'wrong')
      const { message } = await failure(
        open((await HTTP1.serve(() => {})).url, { proxy, ...TRUSTING }),
        'connect_failed',
      )
      expect(message)
        .to.include('proxy 1 of 1')
        .and.to.match(/40[17]|Authentication/)
        .and.not.to.include('wrong')
    })
  }
})

overEachTransport(
  'better-sse',
  (transport) => {
    it('is read, with its retry, its keep-alive comments and its last event id', async () => {
      const { conn } = await transport.setUp(async (request, response) => {
        const session = await createSession(request, response, { retry: 60, keepAlive: 5 })
        const number = Number(session.lastId || 0) + 1
        session.push({ number, text: 'a\nb' }, 'count', String(number))
        await until(() => notices('comment').length)
        response.end()
      })
      const notices = noticesOf(conn)
      const expected = [1, 2, 3].map((number) => ({
        event: 'count',
        data: JSON.stringify({ number, text: 'a\nb' }),
        id: `${number}`,
      }))
      expect(await collect(conn.sse('/'), 3)).to.deep.equal(expected)
      expect(notices('retry')[0].delay).to.be.within(60, 75)
    })
  },
  [HTTP1, H2],
)
