import { Readable } from 'node:stream'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import sinon from 'sinon'
import { open, sse } from '../../lib/index.js'
import * as web from '../../lib/web.js'
import { afterTest } from '../support/cleanup.js'
import { collect, dataOf, failure, fakeClock, gate, QUICKLY, turns, until, watch } from '../support/helpers.js'
import { FETCH, stoppedServer } from '../support/servers.js'

const URL = 'http://127.0.0.1:1/feed'

function setGlobals(globals) {
  Object.assign(globalThis, globals)
  afterTest(() => Object.keys(globals).forEach((name) => delete globalThis[name]))
}

describe('the fetch option', () => {
  it('dials nothing, passes credentials, and refuses by name what needs a socket', async () => {
    const fetch = sinon.stub().callsFake(async () => new Response('hi'))
    const conn = await open('http://127.0.0.1:1', { fetch, credentials: 'include' })
    expect((await conn.get('/a')).body).to.deep.equal(Buffer.from('hi'))
    expect(fetch.args[0][1]).to.include({ credentials: 'include', cache: 'no-store', redirect: 'manual' })
    for (const call of ['websocket', 'upgrade', 'tunnel']) await failure(conn[call]('/'), 'invalid_argument')
    for (const [name, value] of Object.entries({
      tls: {},
      proxy: 'env',
      pool: {},
      protocols: ['h2'],
      httpVersion: '1.0',
    })) {
      for (const events of [sse(URL, { fetch, [name]: value }), web.sse(URL, { [name]: value })]) {
        expect((await failure(events, 'invalid_argument')).message).to.include(name)
      }
    }
  })

  it('gives a clear error for anything but a readable response', async () => {
    const used = new Response('a')
    await used.text()
    const like = (body) => ({ status: 200, headers: new Headers(), body })
    for (const odd of [
      undefined,
      'text',
      {},
      Response.error(),
      used,
      like('text'),
      like(undefined),
      like(Readable.from(['text'])),
    ]) {
      const { message } = await failure(sse(URL, { fetch: async () => odd, waitForServer: true }), 'invalid_argument')
      expect(message).to.include('fetch must')
    }
    const fetch = async () => like(Readable.from([Buffer.from('data: a\n\n')]))
    expect(dataOf(await collect(sse(URL, { fetch }), 1))).to.deep.equal(['a'])
  })

  it('keeps credentials out of the error when fetch throws', async () => {
    const fetch = (url) => {
      throw new TypeError(`cannot get ${url}`)
    }
    const error = await failure(sse(`${URL.replace('//', '//u:secret@')}?token=secret`, { fetch }), 'connect_failed')
    expect(inspect(error, { depth: 9 })).not.to.include('secret')
  })

  it('waits for a server with a POST only if that was never sent', async () => {
    const post = { ...QUICKLY, method: 'POST', waitForServer: true, backoff: { initial: 1, attempts: 1 } }
    await failure(sse((await stoppedServer()).url, { ...post, fetch }), 'retries_exhausted')
    await failure(sse(URL, { ...post, fetch: () => Promise.reject(new Error('lost')) }), 'dropped')
  })

  it('times out, and cancels a late body, though fetch ignores the signal', async () => {
    const [{ open, opened }, cancel] = [gate(), sinon.spy()]
    await failure(sse(URL, { fetch: () => opened, timeout: 1 }), 'timeout')
    open(new Response(new ReadableStream({ cancel })))
    await until(() => cancel.called)
    await failure(
      sse(URL, { fetch: async () => new Response(new ReadableStream()), idleTimeout: 1, reconnect: 'never' }),
      'idle_timeout',
    )
  })

  it('leaves the chunks that it is given as they are', async () => {
    const chunk = Buffer.from('a\n\ndata: ')
    const body = () => ReadableStream.from([Buffer.from('data: x\n\ndata: '), chunk, chunk, chunk])
    expect(dataOf(await collect(sse(URL, { fetch: async () => new Response(body()) }), 4))).to.deep.equal([
      'x',
      'a',
      'a',
      'a',
    ])
    expect(String(chunk)).to.equal('a\n\ndata: ')
  })

  it('drops the headers that describe a body that fetch has decoded', async () => {
    const { conn } = await FETCH.setUp((_, response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('hi')),
    )
    const response = await conn.get('/')
    expect([response.text(), response.headers['content-encoding']]).to.deep.equal(['hi', undefined])
  })
})

describe('the web entry in a page', () => {
  it('resolves a relative URL, and sends only what needs no preflight', async () => {
    setGlobals({ document: {}, location: { href: 'http://127.0.0.1:1/app/' } })
    const fetch = sinon.stub(globalThis, 'fetch').callsFake(async () => new Response(Buffer.from('data: a\n\n')))
    await collect(web.sse('feed?a=1'), 1)
    const [url, { headers, redirect }] = fetch.args[0]
    expect([url, headers, redirect]).to.deep.equal([
      'http://127.0.0.1:1/app/feed?a=1',
      { accept: 'text/event-stream' },
      'follow',
    ])
    fetch.rejects(new TypeError('Failed to fetch'))
    expect((await failure(web.sse('http://127.0.0.1:2/'), 'connect_failed')).message).to.include('CORS')
    expect((await failure(web.sse('/'), 'connect_failed')).message).not.to.include('CORS')
  })

  it('cuts its wait short when the page is back online', async () => {
    const page = new EventTarget()
    setGlobals({
      addEventListener: page.addEventListener.bind(page),
      removeEventListener: page.removeEventListener.bind(page),
    })
    fakeClock()
    const fetch = sinon.stub().rejects(new TypeError('offline'))
    const seen = watch(web.sse(URL, { fetch, waitForServer: true }))
    await turns()
    await turns(20, page.dispatchEvent(new Event('online')))
    seen.subscription.unsubscribe()
    await turns(20, page.dispatchEvent(new Event('online')))
    expect(fetch.callCount).to.equal(2)
  })
})
