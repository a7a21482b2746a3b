import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { z } from 'zod'
import { parseJson } from '../../lib/index.js'
import { collect, dataOf, failure, fakeClock, recordingCheckpoint, turns, until, watch } from '../support/helpers.js'
import { cut, feed, FETCH, HTTP1, HTTPS, overEachTransport } from '../support/servers.js'

const REPLY = 'data: a\n\ndata: [DONE]\n\n'
const ASK = { method: 'POST', json: {}, until: '[DONE]' }

overEachTransport(
  'a reply that ends by until',
  (transport) => {
    for (const [name, answer] of Object.entries({
      'with its last event': (response) => feed(response).end(REPLY),
      'a little later': (response) => turns(3, feed(response, REPLY)).then(() => response.end(': bye\n\n')),
      compressed: (response) => feed(response, '', { 'content-encoding': 'gzip' }).end(gzipSync(REPLY)),
    })) {
      it(`leaves its socket for the next, if the body ends ${name}`, async () => {
        const { conn, server } = await transport.setUp((_, response) => answer(response))
        for (let count = 0; count < 10; count++)
          await turns(20, expect(dataOf(await collect(conn.sse('/', ASK)))).to.deep.equal(['a']))
        expect(server.accepted).to.be.at.most(2)
      })
    }

    it('ends at once, and closes a body that goes on after a second, or after 64 KiB', async () => {
      const responses = []
      const { conn } = await transport.setUp((_, response) => responses.push(feed(response, REPLY)))
      const clock = fakeClock()
      for (let count = 0; count < 2; count++) await collect(conn.sse('/', ASK))
      responses[0].write('x'.repeat(70_000))
      await until(() => responses[0].destroyed)
      expect(responses[1].destroyed).to.equal(false)
      clock.tick(1000)
      await until(() => responses[1].destroyed)
    })

    transport.itOnSockets('closes at once if the request says so', async () => {
      const { conn, server } = await transport.setUp((_, response) => feed(response, REPLY))
      fakeClock()
      await collect(conn.sse('/', { ...ASK, headers: { Connection: 'close' } }))
      await until(() => server.sockets.size === 0)
    })
  },
  [HTTP1, HTTPS, FETCH],
)

describe('the options for replies', () => {
  async function follow(options) {
    const responses = []
    const { conn } = await HTTP1.setUp((_, response) => responses.push(feed(response, ': hello\n\n')))
    const [clock, notices] = [fakeClock(), []]
    const seen = watch(conn.sse('/', { ...options, onNotice: (notice) => notices.push(notice) }))
    const heard = (type, count) => until(() => notices.filter((notice) => notice.type === type)[count - 1])
    await heard('comment', 1)
    return { responses, clock, seen, heard }
  }

  it('firstEventTimeout stands in for the other two until the first event, and no comment puts it off', async () => {
    const options = { firstEventTimeout: 5000, idleTimeout: 10, eventTimeout: 20, backoff: { initial: 1, max: 1 } }
    const { responses, clock, seen, heard } = await follow(options)
    await turns(20, clock.tick(4999))
    await heard('comment', 2, responses[0].write(': thinking\n\n'))
    clock.tick(1)
    const { error } = await heard('retry', 1)
    expect([error.code, error.message.includes('5000 ms (firstEventTimeout)')]).to.deep.equal(['idle_timeout', true])

    await heard('comment', 3, clock.tick(1))
    await turns(20, clock.tick(4999))
    responses[1].write('data: a\n\n')
    await until(() => seen.items.length)
    clock.tick(10)
    expect((await heard('retry', 2)).error.message).to.include('(idleTimeout)')
  })

  it('backoff.resetAfter counts a long attempt as progress, and no event', async () => {
    const { responses, clock, seen, heard } = await follow({
      backoff: { initial: 1, max: 1, attempts: 2, resetAfter: 500 },
    })
    for (const [index, time] of [0, 499, 500, 0, 0].entries()) {
      await heard('comment', index + 1)
      clock.tick(time)
      cut(responses[index], 'data: a\n\n')
      if (index < 4) clock.tick((await heard('retry', index + 1)).delay)
    }
    expect([(await until(() => seen.error)).code, seen.items.length]).to.deep.equal(['retries_exhausted', 5])
  })

  it('emptyEvents makes an event of a name without data', async () => {
    const text = 'event: next\ndata: 1\n\nid: 3\n\nevents: no\n\nevent\n\nevent: complete\r\nid: 4\r\n\r\n'
    const { conn } = await HTTP1.setUp((_, response) => feed(response, text))
    expect(
      await collect(conn.sse('/', { emptyEvents: true, until: ({ event }) => event === 'complete' })),
    ).to.deep.equal([
      { event: 'next', data: '1', id: '' },
      { event: 'message', data: '', id: '3' },
      { event: 'complete', data: '', id: '4' },
    ])
  })

  it('parseJson takes a schema for each name, and skips any other as done', async () => {
    const blocks = [
      ['price', '1'],
      ['trade', '"a"'],
      ['price', '"a"'],
      ['constructor', '{'],
      ['message', '1'],
    ]
    const text = blocks.map(([name, data], index) => `id: ${index + 1}\nevent: ${name}\ndata: ${data}\n\n`).join('')
    const { conn } = await HTTP1.setUp((_, response) => feed(response).end(text))
    const [schemas, checkpoint, invalid] = [{ price: z.number(), trade: z.string() }, recordingCheckpoint(), []]
    const onInvalid = ({ id }) => invalid.push(id)
    const events = await collect(
      conn.sse('/', { reconnect: 'never', checkpoint }).pipe(parseJson(schemas, { onInvalid })),
    )
    expect([dataOf(events), invalid, checkpoint.saved.at(-1)]).to.deep.equal([[1, 'a'], ['3'], '5'])
    await failure(conn.sse('/').pipe(parseJson(schemas)), 'invalid_data')
    for (const wrong of [{}, { price: 1 }, [z.number()], null])
      expect(() => parseJson(wrong)).to.throw('Standard Schema')
  })
})
