import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { collect, failure, turns } from '../support/helpers.js'
import { FETCH, overEachTransport } from '../support/servers.js'

const spareMemory = (pieces) => pieces.map(({ buffer, length }) => buffer.byteLength - length).filter(Boolean)

overEachTransport('the bytes that a user gets', (transport) => {
  it('can be transferred, also if there are none', async () => {
    const { conn } = await transport.setUp(({ url }, response) => response.end(url.slice(1)))
    for (const text of ['', 'abc', '']) {
      const { body } = await conn.get(`/${text}`)
      expect(String(Buffer.from(structuredClone(body, { transfer: [body.buffer] })))).to.equal(text)
    }
  })

  it('have nothing else in their memory', async () => {
    const { conn } = await transport.setUp(async ({ url }, response) => {
      if (url === '/gzip') return response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('abc'))
      response.writeHead(url === '/refused' ? 400 : 200).write('ab')
      await turns()
      response.end('c')
    })
    const handler = {
      init: () => [],
      handleHeaders: (_status, _headers, chunks) => chunks,
      handleData: (chunk, chunks) => [...chunks, chunk],
      handleFinish: (chunks) => chunks,
    }
    const pieces = [(await failure(conn.binary('/refused'), 'http_status')).body]
    for (const path of ['/', '/gzip']) {
      pieces.push((await conn.get(path)).body, ...(await collect(conn.binary(path))))
      pieces.push(...(await conn.handle('GET', path, handler)))
    }
    expect([Buffer.concat(pieces).toString(), spareMemory(pieces)]).to.deep.equal(['abc'.repeat(7), []])
  })
})

describe('the body that a fetch function is given', () => {
  it('has nothing else in its memory', async () => {
    const bodies = []
    const noting = (url, init) => (bodies.push(init.body), fetch(url, init))
    const { conn } = await FETCH.setUp((_, response) => response.end(), { fetch: noting })
    await conn.post('/', 'abc')
    expect([bodies.length, spareMemory(bodies)]).to.deep.equal([1, []])
  })
})
