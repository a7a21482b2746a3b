import { getEventListeners } from 'node:events'
import { expect } from 'chai'
import { of } from 'rxjs'
import sinon from 'sinon'
import { EventSource } from '../../lib/eventsource/web.js'
import { sse } from '../../lib/web.js'
import { afterTest } from '../support/cleanup.js'
import { failure, fakeClock, gate, stubNavigator, turns, watch } from '../support/helpers.js'

const TYPES = ['freeze', 'resume', 'visibilitychange', 'pagehide', 'pageshow', 'beforeunload', 'online']

describe('a stream in a page', () => {
  let clock, document, window, requests

  beforeEach(() => {
    ;[clock, document, window, requests] = [fakeClock(), new EventTarget(), new EventTarget(), []]
    const globals = {
      document,
      location: { href: 'http://127.0.0.1:1/' },
      addEventListener: window.addEventListener.bind(window),
      removeEventListener: window.removeEventListener.bind(window),
    }
    Object.assign(globalThis, globals)
    afterTest(() => Object.keys(globals).forEach((name) => delete globalThis[name]))
  })

  /** The test answers each request itself. */
  const fetch = (_, { signal, headers }) =>
    new Promise((resolve, fail) => {
      let body
      const stream = new ReadableStream({ start: (controller) => (body = controller) })
      const response = new Response(stream, { headers: { 'content-type': 'text/event-stream' } })
      const send = (text) => turns(5, resolve(response), body.enqueue(Buffer.from(text)))
      requests.push({ signal, id: headers['last-event-id'], send, resolve, fail })
    })

  async function follow(options, text = undefined) {
    const notices = []
    const onNotice = ({ type, reason, error }) => notices.push(reason ?? error?.code ?? type)
    const seen = watch(sse('/feed', { fetch, onNotice, ...options }))
    afterTest(() => seen.subscription.unsubscribe())
    await turns(5)
    if (text) await requests[0].send(text)
    return Object.assign(seen, { notices })
  }
  const fire = (target, type, fields = {}) => turns(5, target.dispatchEvent(Object.assign(new Event(type), fields)))
  const pass = (time) => clock.tickAsync(time).then(() => turns(5))
  const setVisibility = (visibilityState) => fire(Object.assign(document, { visibilityState }), 'visibilitychange')

  for (const [reason, leave, comeBack] of [
    ['frozen', () => fire(document, 'freeze'), () => fire(document, 'resume')],
    [
      'cached',
      () => fire(window, 'pagehide', { persisted: true }).then(() => fire(document, 'freeze')),
      () => fire(window, 'pageshow'),
    ],
  ]) {
    it(`gives up its request when ${reason}, and resumes by id with no delay`, async () => {
      const { notices, items } = await follow({}, 'id: 1\ndata: a\n\nid: 2\ndata: ')
      await leave()
      await pass(100_000)
      expect([requests.length, requests[0].signal.aborted]).to.deep.equal([1, true])
      await comeBack()
      await requests[1].send('id: 2\ndata: b\n\n')
      expect([requests[1].id, items.length, notices]).to.deep.equal(['1', 2, ['open', 'incomplete', reason, 'open']])
    })
  }

  it('that cannot resume by id is kept in a freeze, and dropped only if it is silent for its timeout afterwards', async () => {
    const seen = await follow({ method: 'POST', timeout: 1000 }, 'id: 1\ndata: a\n\n')
    const freezeAndWait = async (time) => pass(time, await fire(document, 'freeze'), await fire(document, 'resume'))
    await freezeAndWait(999)
    await requests[0].send(':\n')
    await pass(5000)
    expect(seen.error).to.equal(undefined)
    await freezeAndWait(1000)
    expect([seen.error.code, requests.length]).to.deep.equal(['dropped', 1])
  })

  it('does not time out in a freeze while it waits for its first response', async () => {
    const seen = await follow({})
    await pass(100_000, await fire(document, 'freeze'))
    await fire(document, 'resume')
    expect([seen.error, requests.length]).to.deep.equal([undefined, 2])
  })

  it('with hiddenTimeout gives up its request once hidden so long, and goes on only when shown', async () => {
    const { notices } = await follow({ hiddenTimeout: 1000 }, 'data: a\n\n')
    await pass(999, await setVisibility('hidden'))
    await pass(5000, await setVisibility('visible'))
    expect(notices).to.deep.equal(['open'])
    await pass(1000, await setVisibility('hidden'))
    await fire(document, 'resume', await fire(document, 'freeze'))
    expect([notices, requests.length]).to.deep.equal([['open', 'hidden'], 1])
    await setVisibility('visible')
    expect(requests).to.have.length(2)
  })

  it('that cannot reconnect ignores hiddenTimeout', async () => {
    await setVisibility('hidden')
    await follow({ hiddenTimeout: 1, reconnect: 'never' }, 'id: 1\ndata\n\n')
    await pass(1000)
    expect(requests[0].signal.aborted).to.equal(false)
  })

  it('tries again if a navigation has failed its first request, and otherwise fails', async () => {
    const [first, second] = [await follow({}), await follow({})]
    await turns(5, requests[0].fail(new TypeError('Load failed')))
    await fire(window, 'beforeunload')
    await turns(5, requests[1].fail(new TypeError('Load failed')))
    expect([first.error.code, second.error, second.notices]).to.deep.equal([
      'connect_failed',
      undefined,
      ['connect_failed'],
    ])
  })

  it('goes on trying for as long as a navigation fails its requests, but not after a refusal', async () => {
    const seen = await follow({})
    await fire(window, 'beforeunload')
    for (let attempt = 0; attempt < 3; attempt++) {
      await turns(5, requests[attempt].fail(new TypeError('Load failed')))
      await pass(5000)
    }
    expect([seen.error, requests.length]).to.deep.equal([undefined, 4])
    await turns(5, requests[3].resolve(new Response(null, { status: 503 })))
    expect(seen.error.statusCode).to.equal(503)
  })

  for (const [situation, refuses, code] of [
    ['goes on if WebKit is in the midst of a navigation', ({ keepalive }) => !keepalive, undefined],
    ['fails if WebKit is not', () => false, 'connect_failed'],
    ["fails if the page's policy keeps that from being told", () => true, 'connect_failed'],
  ]) {
    it(`having heard of no navigation, ${situation}`, async () => {
      stubNavigator({ userAgent: 'AppleWebKit/605.1.15' })
      sinon
        .stub(globalThis, 'fetch')
        .callsFake(async (_, init) => (refuses(init) ? Promise.reject(new TypeError()) : new Response()))
      const seen = await follow({})
      await turns(5, requests[0].fail(new TypeError('Load failed')))
      expect([seen.error?.code, seen.notices]).to.deep.equal([code, code ? [] : ['connect_failed']])
    })
  }

  it('leaves no listener or timer, however it ends', async () => {
    await setVisibility('hidden')
    const [left, failed] = [await follow({ hiddenTimeout: 9000 }), await follow({ hiddenTimeout: 9000 })]
    const source = new EventSource('/feed', { fetch })
    await turns(5, requests[1].fail(new TypeError()))
    await turns(5, left.subscription.unsubscribe(), source.close())
    const listeners = TYPES.flatMap((type) => [
      ...getEventListeners(document, type),
      ...getEventListeners(window, type),
    ])
    expect([failed.error.code, listeners, clock.countTimers()]).to.deep.equal(['connect_failed', [], 0])
  })

  it('refuses a streamed body that fetch would make a string of', async () => {
    class Stringifying {
      headers = new Headers({ 'content-type': 'text/plain' })
    }
    sinon.stub(globalThis, 'Request').value(Stringifying)
    await failure(sse('/feed', { fetch, method: 'POST', body: of('a') }), 'invalid_argument')
    expect(requests).to.deep.equal([])
  })

  it('asks again from the id of a resync that ends while it is suspended, once the page is back', async () => {
    const snapshot = gate()
    await follow({ lastEventId: '1', sequence: 'consecutive', resync: () => snapshot.opened }, 'id: 5\ndata: a\n\n')
    document.dispatchEvent(new Event('freeze'))
    await turns(5, snapshot.open('9'))
    expect(requests.map(({ id }) => id)).to.deep.equal(['1'])
    await turns(5, document.dispatchEvent(new Event('resume')))
    expect(requests.map(({ id }) => id)).to.deep.equal(['1', '9'])
  })
})
