import { expect } from 'chai'
import { collect, failure, QUICKLY, recordingCheckpoint, watch, until } from '../support/helpers.js'
import { feed, HTTP1 } from '../support/servers.js'

/** Answers each request with the next text, and then with 204. */
const serve = (...texts) =>
  HTTP1.setUp((_, response, count) =>
    count > texts.length ? response.writeHead(204).end() : feed(response).end(texts[count - 1]),
  )
const blocksOf = (...values) => values.map((value) => `data: ${JSON.stringify(value)}\n\n`).join('')

describe('idOf', () => {
  const idOf = ({ data }) => JSON.parse(data).cursor

  it('gives an id as an id line would, for later events, a resume and the checkpoint', async () => {
    const text = `${blocksOf({ cursor: 'a' }, {})}id: b\n${blocksOf({}, { cursor: 'x\0' }, { cursor: 'é' }, {})}`
    const { conn, server } = await serve(text)
    const checkpoint = recordingCheckpoint()
    const events = await collect(conn.sse('/', { ...QUICKLY, idOf, checkpoint }))
    expect(events.map(({ id }) => id)).to.deep.equal(['a', 'a', 'b', 'b', 'é', 'é'])
    expect([server.requests[1].headers['last-event-id'], checkpoint.saved.at(-1)]).to.deep.equal(['Ã©', 'é'])
  })

  it('is not asked about the data that until names', async () => {
    const { conn } = await serve(`${blocksOf({ cursor: 'a' })}data: [DONE]\n\n`)
    expect(await collect(conn.sse('/', { idOf, until: '[DONE]' }))).to.have.length(1)
  })

  it('ends the stream before an event on which it throws, or gives what is no string', async () => {
    for (const [bad, name] of [
      ['id: x\ndata: {\n\n', 'SyntaxError'],
      [blocksOf({ cursor: 7 }), 'ShotgunError'],
    ]) {
      const { conn } = await serve(`${blocksOf({ cursor: 'a' })}${bad}${blocksOf({ cursor: 'c' })}id: d\n\n`)
      const checkpoint = recordingCheckpoint()
      const seen = watch(conn.sse('/', { idOf, checkpoint }))
      expect([(await until(() => seen.error)).name, seen.items.length, checkpoint.saved]).to.deep.equal([
        name,
        1,
        ['a'],
      ])
    }
  })

  it('is a function, for a stream in sse mode', async () => {
    const { conn } = await serve()
    await failure(conn.sse('/', { idOf: 'cursor' }), 'invalid_argument')
    await failure(conn.binary('/', { idOf }), 'invalid_argument')
  })
})

describe('idParam', () => {
  it("puts the id in the query in place of the URL's own, and sends no header", async () => {
    const { conn, server } = await serve('id: a&b=é +#\x01\ndata\n\n')
    await collect(conn.sse('/feed?after=0&x=%7e+y&%61fter=1', { ...QUICKLY, idParam: 'after' }))
    expect(server.requests.map(({ url, headers }) => [url, headers['last-event-id']])).to.deep.equal([
      ['/feed?after=0&x=%7e+y&%61fter=1', undefined],
      ['/feed?x=%7e+y&after=a%26b%3D%C3%A9%20%2B%23%01', undefined],
    ])
  })

  it('takes the first id from a header too, and applies to a path from beforeAttempt', async () => {
    const { conn, server } = await serve()
    const options = { idParam: 'after', headers: { 'Last-Event-ID': '7' }, beforeAttempt: () => ({ path: '/b?t=1' }) }
    await collect(conn.sse('/a', options))
    expect([server.requests[0].url, server.requests[0].headers['last-event-id']]).to.deep.equal([
      '/b?t=1&after=7',
      undefined,
    ])
  })

  it('is a name', async () => {
    const { conn } = await serve()
    for (const idParam of ['', 7]) await failure(conn.sse('/', { idParam }), 'invalid_argument')
  })
})
