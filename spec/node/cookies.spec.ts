import { expect } from 'chai'
import { CookieJar } from 'tough-cookie'
import { collect, dataOf, failure, noticesOf, QUICKLY } from '../support/helpers.js'
import { echo, feed, FETCH, H2, HTTP1, overEachTransport } from '../support/servers.js'

overEachTransport(
  'cookieJar',
  (transport) => {
    it('carries cookies across requests and redirects, beside a Cookie header', async () => {
      const cookieJar = new CookieJar()
      const { conn, server } = await transport.setUp(
        (request, response) => {
          if (request.url !== '/login') return echo(request, response)
          response
            .writeHead(302, { location: '/', 'set-cookie': ['a=1', 'b=2; Path=/b', 'c=3; Domain=else.test'] })
            .end()
        },
        { cookieJar },
      )
      expect((await conn.get('/login', { maxRedirects: 1 })).json().headers.cookie).to.equal('a=1')
      expect((await conn.get('/b', { headers: { cookie: 'z=0' } })).json().headers.cookie).to.equal('z=0; b=2; a=1')
      expect(await cookieJar.getCookieString(server.url)).to.equal('a=1')
    })

    it('sends the latest on each reconnect, and keeps them out of notices', async () => {
      const { conn } = await transport.setUp(
        (request, response, count) =>
          feed(response, '', { 'set-cookie': `n=${count}` }).end(`data: ${request.headers.cookie}\n\n`),
        { cookieJar: new CookieJar() },
      )
      const notices = noticesOf(conn)
      expect(dataOf(await collect(conn.sse('/', QUICKLY), 3))).to.deep.equal(['undefined', 'n=1', 'n=2'])
      expect(notices('open')[0].headers).not.to.have.property('set-cookie')
    })

    it("does not take the origin's cookies to another port", async () => {
      const other = await transport.serve(echo)
      const { conn } = await transport.setUp(
        (_, response) => response.writeHead(302, { location: other.url, 'set-cookie': 'a=1' }).end(),
        { cookieJar: new CookieJar() },
      )
      expect((await conn.get('/', { maxRedirects: 1 })).json().headers).not.to.have.property('cookie')
    })

    it("gives a redirect's target the cookies that it set itself", async () => {
      const other = await transport.serve((request, response) =>
        request.headers.cookie
          ? echo(request, response)
          : response.writeHead(302, { location: '/', 'set-cookie': 'b=2; Path=/' }).end(),
      )
      const { conn } = await transport.setUp(
        (_, response) => response.writeHead(302, { location: other.url, 'set-cookie': 'a=1' }).end(),
        { cookieJar: new CookieJar() },
      )
      expect((await conn.get('/', { maxRedirects: 2 })).json().headers.cookie).to.equal('b=2')
    })

    it('fails the request if the jar cannot be read', async () => {
      const cookieJar = { getCookieString: () => Promise.reject(new Error('down')), setCookie: async () => {} }
      await failure((await transport.setUp(echo, { cookieJar })).conn.get('/'), 'invalid_argument')
    })
  },
  [HTTP1, H2, FETCH],
)
