import { expect } from 'chai'
import { of } from 'rxjs'
import { collect, dataOf, failure, QUICKLY, SSE, until } from '../support/helpers.js'
import { echo, feed, H2, HTTP1, HTTPS, overEachTransport } from '../support/servers.js'

/** `/302?to=...` redirects; all else is echoed. */
function redirecting(request, response) {
  const [, status, location] = /^\/(3\d\d)(?:\?to=(.*))?/.exec(request.url) ?? []
  if (!status) return echo(request, response)
  response.writeHead(Number(status), location === undefined ? {} : { location }).end('moved')
}

overEachTransport('redirects', (transport) => {
  const follow = { maxRedirects: 3 }

  it('are not followed by a sync request unless asked', async () => {
    const { conn } = await transport.setUp(redirecting)
    expect((await conn.get('/302?to=/a')).statusCode).to.equal(302)
    expect((await conn.get('/302?to=a/../b%20c', follow)).json().url).to.equal('/b%20c')
  })

  it('keep or change the method by status', async () => {
    const { conn } = await transport.setUp(redirecting)
    const RULES = [
      ['POST', 301, 'GET'],
      ['POST', 302, 'GET'],
      ['PUT', 302, 'PUT'],
      ['PUT', 303, 'GET'],
      ['POST', 307, 'POST'],
      ['POST', 308, 'POST'],
    ]
    for (const [method, status, becomes] of RULES) {
      const sent = (await conn.request(method, `/${status}?to=/`, { json: 1, ...follow })).json()
      const kept = becomes !== 'GET'
      expect([sent.method, sent.body, 'content-type' in sent.headers]).to.deep.equal([becomes, kept ? '1' : '', kept])
    }
  })

  it('never replay a streamed body', async () => {
    const { conn, server } = await transport.setUp(redirecting)
    await failure(conn.post('/307?to=/', of('a'), follow), 'redirect')
    expect(server.requests).to.have.length(1)
  })

  it('fail for good on a looping, missing or foreign Location', async () => {
    const { conn, server } = await transport.setUp(redirecting)
    const options = { waitForServer: true, ...QUICKLY }
    expect(
      (await failure(conn.sse('/302?to=?to=?to=?to=?to=/', { ...options, ...follow }), 'redirect')).message,
    ).to.include('maxRedirects')
    expect(server.requests).to.have.length(4)
    for (const path of ['/302', '/302?to=file:///a', '/302?to=http://['])
      await failure(conn.sse(path, options), 'redirect')
  })

  it('take no credentials to another origin, or back from it', async () => {
    const other = await transport.serve(redirecting)
    const { conn, server } = await transport.setUp(redirecting, { basicAuth: { username: 'u', password: 'p' } })
    const options = { headers: { Cookie: 'a=1', 'X-Api-Key': 'k', 'X-Plain': 'yes' }, ...follow }
    const headersAt = async (path) => (await conn.get(path, options)).json().headers
    expect(await headersAt('/307?to=/')).to.include.keys('authorization', 'cookie', 'x-api-key')
    const abroad = await headersAt(`/307?to=${other.url}/`)
    expect(abroad).to.include({ 'x-plain': 'yes' }).and.not.to.have.any.keys('authorization', 'cookie', 'x-api-key')
    expect(abroad.host ?? abroad[':authority']).to.equal(new URL(other.url).host)
    expect(await headersAt(`/307?to=${other.url}/307?to=${server.url}/`)).not.to.have.property('authorization')
    await conn.close()
    if (transport.ownSockets) await until(() => other.sockets.size === 0)
  })

  it('are followed by a stream, which reconnects to the first address', async () => {
    const other = await transport.serve((request, response, count) => {
      feed(response).end(`id: ${count}\ndata: after ${request.headers['last-event-id']}\n\n`)
    })
    const { conn, server } = await transport.setUp(redirecting)
    const stream = await conn.get(`/301?to=${other.url}/`, { ...SSE, ...QUICKLY, reconnect: 'always' })
    expect(dataOf(await collect(stream, 2))).to.deep.equal(['after undefined', 'after 1'])
    expect(server.requests).to.have.length(2)
  })
})

describe('a redirect to another scheme', () => {
  it('negotiates afresh, trusting the same CA', async () => {
    const secure = await H2.serve(echo)
    const { conn } = await HTTP1.setUp(redirecting, HTTPS.options)
    expect((await conn.get(`/302?to=${secure.url}/`, { maxRedirects: 1 })).json().headers).to.include({
      ':scheme': 'https',
    })
  })
})
