import { AsyncLocalStorage } from 'node:async_hooks'
import { createSecureContext } from 'node:tls'
import { expect } from 'chai'
import { CookieJar } from 'tough-cookie'
import { sse } from '../../../lib/index.js'
import { ca, clientIdentity } from '../../support/certificates.js'
import { afterTest } from '../../support/cleanup.js'
import { collect, failure, fakeClock, turns, until, watch } from '../../support/helpers.js'
import { startCode } from '../../support/programs.js'
import { serveProxy } from '../../support/proxies.js'
import { feed, HTTP1, HTTPS, overEachTransport, SOCKETS } from '../../support/servers.js'

const REPLY = 'data: a\n\ndata: [DONE]\n\n'
const ask = (url, options) =>
  collect(sse(url, { method: 'POST', json: {}, until: '[DONE]', ...options })).then(() => turns())
const reply = (_, response) => feed(response, '', { 'set-cookie': 'a=1' }).end(REPLY)

overEachTransport(
  'calls of sse(url)',
  (transport) => {
    it("use an earlier one's idle socket, and nothing else of it", async () => {
      const [server, tenant, contexts] = [await transport.serve(reply), new AsyncLocalStorage(), []]
      afterTest(() => tenant.disable())
      const onNotice = () => contexts.push(tenant.getStore())
      const first = { headers: { 'x-a': '1' }, cookieJar: new CookieJar(), basicAuth: { username: 'u', password: 'p' } }
      await tenant.run('first', ask, server.url, { ...transport.options, ...first, onNotice })
      await tenant.run('second', ask, server.url, { ...transport.options, onNotice })
      await ask(server.url, { ...transport.options, onNotice })
      expect([server.accepted, contexts]).to.deep.equal([1, ['first', 'second', undefined]])
      expect(server.requests[1].headers).not.to.have.any.keys('x-a', 'cookie', 'authorization')
    })

    it('read a streamed body in their own context, on the socket of another', async () => {
      const server = await transport.serve((request, response) =>
        request.toArray().then(() => reply(request, response)),
      )
      const [tenant, contexts] = [new AsyncLocalStorage(), []]
      afterTest(() => tenant.disable())
      async function* body() {
        for (const part of 'ab') yield (contexts.push(tenant.getStore()), part)
      }
      for (const name of ['first', 'second'])
        await tenant.run(name, ask, server.url, { ...transport.options, json: undefined, body: body() })
      expect([server.accepted, contexts]).to.deep.equal([1, ['first', 'first', 'second', 'second']])
    })

    it('have a socket each while they run', async () => {
      const server = await transport.serve((_, response) => feed(response, 'data: a\n\n'))
      const all = [1, 2, 3].map(() => watch(sse(server.url, { ...transport.options, pool: { maxConnections: 1 } })))
      await until(() => all.every(({ items }) => items.length))
      all.forEach(({ subscription }) => subscription.unsubscribe())
      expect(server.accepted).to.equal(3)
    })

    it('let an idle socket go after 4 s, or at once if they ask', async () => {
      const server = await transport.serve(reply)
      const clock = fakeClock()
      await ask(server.url, transport.options)
      await turns(20, clock.tick(3999))
      expect(server.sockets.size).to.equal(1)
      clock.tick(1)
      await until(() => server.sockets.size === 0)
      await ask(server.url, { ...transport.options, pool: { maxRequests: 1 } })
      await until(() => server.sockets.size === 0)
    })

    it('do not send a POST again that an idle socket has lost', async () => {
      const server = await transport.serve((request, response, count) =>
        count === 1 ? reply(request, response) : server.dropAll(),
      )
      await ask(server.url, transport.options)
      await failure(ask(server.url, transport.options), 'dropped')
      expect(server.requests).to.have.length(2)
    })
  },
  SOCKETS,
)

describe('calls of sse(url)', () => {
  it('share no socket unless every option that bears on one is the same', async () => {
    const [server, proxy] = [await HTTPS.serve(reply), await serveProxy('socks5')]
    const KINDS = [
      () => ({ tls: { ca } }),
      () => ({ tls: { ca: Buffer.from(ca) } }),
      () => ({ tls: { ca, ...clientIdentity } }),
      () => ({ tls: { rejectUnauthorized: false } }),
      () => ({ tls: { ca }, proxy: proxy.url }),
      () => ({ tls: { ca }, protocols: ['http/1.1'] }),
    ]
    for (const kind of [...KINDS, ...KINDS]) await ask(server.url, kind())
    expect(server.accepted).to.equal(KINDS.length)

    await ask(server.url, { tls: { secureContext: createSecureContext({ ca }) } })
    await failure(ask(server.url, { tls: { secureContext: createSecureContext() } }), 'connect_failed')
    await failure(ask(server.url), 'connect_failed')
    const tls = { ca, checkServerIdentity() {} }
    await ask(server.url, { tls })
    tls.checkServerIdentity = () => new Error('not this one')
    await failure(ask(server.url, { tls }), 'connect_failed')
  })

  it("heed a server's Keep-Alive", async () => {
    const server = await HTTP1.serve((_, response) =>
      feed(response, '', { connection: 'keep-alive', 'keep-alive': 'timeout=1' }).end(REPLY),
    )
    await ask(server.url)
    await until(() => server.sockets.size === 0)
    expect(server.accepted).to.equal(1)
  })

  it('keep the process alive neither by an idle socket nor by a body that goes on', async () => {
    const { url } = await HTTP1.serve((request, response) =>
      request.url === '/ends' ? reply(request, response) : feed(response, REPLY),
    )
    const { stdout } = await startCode(`
      for (const path of ['/ends', '/goes-on']) await sse('${url}' + path, { until: '[DONE]', keepalive: path.length }).forEach(() => {})
      await new Promise(setImmediate)
      console.log(process.getActiveResourcesInfo().filter((name) => /TCP|Timeout/.test(name)))`).exited
    expect(stdout).to.equal('[]\n')
  })
})
