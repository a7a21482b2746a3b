import { randomBytes } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { collect, dataOf, failure, range, turns } from '../../support/helpers.js'
import { overEachTransport } from '../../support/servers.js'

overEachTransport('a body that comes in large reads', (over) => {
  const texts = range(1, 40).map((number) => `${number} é東 ${randomBytes(10_000).toString('hex')}`)
  const events = Buffer.from(texts.map((text) => `data: ${text}\n\n`).join(''))

  /** The head goes first, and each piece is a read or more of its own. */
  async function connectToBody(statusCode, headers, body) {
    const { conn } = await over.setUp(async (_, response) => {
      response.writeHead(statusCode, { 'content-type': 'text/event-stream', ...headers }).flushHeaders()
      for (let at = 0; at < body.length; at += 30_000) {
        await turns(5)
        await new Promise((resolve) => response.write(body.subarray(at, at + 30_000), resolve))
      }
      response.end()
    })
    return conn
  }

  const read = async (conn, options = {}) => dataOf(await collect(conn.sse('/', { reconnect: 'never', ...options })))

  it('is whole as events that span the reads', async () => {
    expect(await read(await connectToBody(200, {}, events))).to.deep.equal(texts)
  })

  it('is whole when compressed', async () => {
    expect(await read(await connectToBody(200, { 'content-encoding': 'gzip' }, gzipSync(events)))).to.deep.equal(texts)
  })

  it('is whole as JSON', async () => {
    const json = JSON.stringify(texts)
    const conn = await connectToBody(200, { 'content-type': 'application/json' }, Buffer.from(json))
    expect(await read(conn, { acceptJson: true })).to.deep.equal([json])
  })

  it('is whole in a refusal', async () => {
    const body = events.subarray(0, 60_000)
    const conn = await connectToBody(404, {}, body)
    expect((await failure(conn.sse('/'), 'http_status')).body.equals(body)).to.equal(true)
  })

  it('is whole in binary mode, where the chunks are kept', async () => {
    const conn = await connectToBody(200, {}, events)
    expect(Buffer.concat(await collect(conn.binary('/'))).equals(events)).to.equal(true)
  })
})
