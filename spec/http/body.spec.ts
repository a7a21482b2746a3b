import { expect } from 'chai'
import { echo, FETCH, overEachTransport } from '../support/servers.js'

overEachTransport('a form or a blob as the body', (transport) => {
  const serve = (handler) =>
    transport.setUp((request, response) =>
      request.url === '/moved'
        ? request.resume().on('end', () => response.writeHead(307, { location: '/' }).end())
        : handler(request, response),
    )
  const again = { maxRedirects: 1 }

  it('has the type that fetch gives it, unless one is given, and can be sent again', async () => {
    const { conn } = await serve(echo)
    for (const body of [
      new URLSearchParams({ a: 'é &' }),
      new Blob(['é'.repeat(50_000)], { type: 'text/x' }),
      new Blob(['a']),
    ]) {
      const [sent, expected] = [(await conn.post('/moved', body, again)).json(), new Response(body)]
      expect([sent.headers['content-type'] ?? null, sent.body]).to.deep.equal([
        expected.headers.get('content-type'),
        await expected.text(),
      ])
    }
    const typed = await conn.post('/', new URLSearchParams('a=1'), { headers: { 'content-type': 'a/b' } })
    expect(typed.json().headers['content-type']).to.equal('a/b')
    const untyped = await conn.request('POST', '/', { json: 1, headers: { 'content-type': '' } })
    expect(untyped.json().headers['content-type']).to.equal('')
  })

  it('is multipart that a server can read, whatever its names hold', async () => {
    const { conn } = await serve(async (request, response) => {
      const headers = { 'content-type': request.headers['content-type'] }
      const form = await new Response(Buffer.concat(await request.toArray()), { headers }).formData()
      const file = form.get('file')
      response.end(JSON.stringify([[...form.keys()], form.get('é'), file.name, file.type, await file.text()]))
    })
    const form = new FormData()
    form.set('é', 'one\ntwo')
    form.set('file', new Blob(['abc']), 'a"\r\nX: 1.wav')
    expect(
      (await conn.post('/moved', form, { ...again, headers: { 'content-type': 'multipart/form-data' } })).json(),
    ).to.deep.equal([['é', 'file'], 'one\r\ntwo', 'a"\r\nX: 1.wav', 'application/octet-stream', 'abc'])
  })
})

describe('a request over fetch', () => {
  it('is not refused for a header that fetch sets itself', async () => {
    const headers = { 'Content-Length': '1', Host: 'a b', Connection: '', 'x-a': '1' }
    const { conn } = await FETCH.setUp(echo, { headers })
    const sent = (await conn.post('/', 'longer', { headers })).json()
    expect([sent.body, sent.headers['content-length'], sent.headers['x-a']]).to.deep.equal(['longer', '6', '1'])
  })
})
