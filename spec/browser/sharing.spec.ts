import { expect } from 'chai'
import fc from 'fast-check'
import sinon from 'sinon'
import { RecentBlocks } from '../../lib/browser/sharing/recent-blocks.js'
import { sharedFetch } from '../../lib/web.js'
import { fakeClock, range, stubNavigator, upTo } from '../support/helpers.js'
import { setUp, URL } from '../support/tabs.js'

describe('tabs that share a feed', () => {
  let clock
  beforeEach(() => (clock = fakeClock()))

  it('each get every id once and come back to one request, whatever happens to them', async function () {
    this.timeout(300_000)
    const ACTIONS = [
      'send',
      'send',
      'send',
      'open',
      'close',
      'crash',
      'freeze',
      'freeze',
      'thaw',
      'stall',
      'go',
      'cut',
      'junk',
    ]
    const step = fc.record({
      action: fc.constantFrom(...ACTIONS),
      onLeader: fc.boolean(),
      pick: fc.nat(40),
      wait: fc.constantFrom(0, 5, 30, 300, 4000),
    })
    const property = fc.asyncProperty(fc.nat(), fc.array(step, { maxLength: 25, size: 'max' }), async (seed, steps) => {
      const { server, browser, follow, leader, pass, send, stopAll } = setUp(clock, { seed })
      let alive = [follow(), follow(), follow()]
      try {
        for (const { action, onLeader, pick, wait } of steps) {
          const reader = (onLeader && leader()) || alive[pick % alive.length]
          if (action === 'send') send(pick)
          else if (action === 'open') alive.push(follow())
          else if (action === 'cut') [...server.responses].filter(({ dead }) => !dead).forEach(({ cut }) => cut())
          else if (action === 'junk')
            for (const { name } of [...browser.channels]) browser.post(name, { version: 2, type: 'blocks' })
          else if (action === 'close' || action === 'crash') {
            if (alive.length === 1 || !reader.tab.isRunning) continue
            reader[action === 'close' ? 'leave' : 'crash']()
            alive = alive.filter((other) => other !== reader)
          } else if (alive.includes(reader)) reader[action](pick % 2 === 0)
          await pass(wait)
        }
        // Those that are running are not held up by the others.
        send(3)
        await pass(40_000)
        for (const { data } of alive.filter(({ tab, wait }) => tab.isRunning && !wait))
          expect(data).to.deep.equal(upTo(server.last))
        for (const reader of alive) reader.go(reader.thaw())
        send(3)
        await pass(40_000)
        for (const { data, error } of alive) expect([data, error]).to.deep.equal([upTo(server.last), undefined])
        expect(server.responses.size).to.equal(1)
      } finally {
        stopAll()
        await pass(4000)
      }
      expect([browser.channels.size, browser.leader(), clock.countTimers()]).to.deep.equal([0, undefined, 0])
    })
    await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 60) })
  })

  for (const [action, time] of Object.entries({ leave: 300, crash: 300, freeze: 4500 })) {
    it(`hand over within ${time} ms, with no drop, when the leader is made to ${action}`, async () => {
      const { server, follow, leader, pass, send } = setUp(clock)
      const readers = [follow(), follow(), follow()]
      send(2)
      await pass(2000)
      const first = leader()
      first[action](true)
      send(2)
      await pass(time)
      for (const reader of readers.filter((other) => other !== first)) {
        expect([reader.data, reader.count('open'), reader.count('retry')]).to.deep.equal([upTo(4), 2, 0])
      }
      expect(server.requests).to.deep.equal([null, '2'])
    })
  }

  it('let one that is too far behind catch up by itself, and rejoin', async () => {
    const { server, follow, pass, send } = setUp(clock, {
      block: (id) => `id: ${id}\ndata: ${id} ${'x'.repeat(100_000)}\n\n`,
    })
    const [slow, quick] = [follow(), follow()]
    slow.stall()
    send(100)
    await pass(5000)
    expect([quick.data, slow.data, server.requests.length]).to.deep.equal([upTo(100), [1], 1])
    slow.go()
    await pass(5000)
    expect([slow.data, slow.count('retry'), server.requests.length, server.responses.size]).to.deep.equal([
      upTo(100),
      0,
      3,
      1,
    ])
  })

  it('let a newcomer with no id keep its request, on which a snapshot may come, until an event shows its place', async () => {
    const { server, follow, pass, send } = setUp(clock, { live: true })
    send(5)
    follow({ lastEventId: '5' })
    await pass(500)
    const late = follow()
    await pass(4000)
    expect(server.responses.size).to.equal(2)
    send(1)
    await pass(2000)
    expect([late.data, server.responses.size]).to.deep.equal([[6], 1])
  })

  it('take a handover for a drop if the events have no ids, and give a newcomer none that are old', async () => {
    const { follow, pass, send } = setUp(clock, { block: (id) => `data: ${id}\n\n`, live: true })
    const first = follow()
    await pass(200)
    send(2)
    await pass(2000)
    const late = [follow(), follow()]
    await pass(200)
    send(1)
    await pass(200)
    first.leave()
    await pass(2000)
    send(1)
    await pass(200)
    for (const { data, notices } of late) {
      expect([data, notices.map(({ type, error }) => error?.code ?? type)]).to.deep.equal([
        [3, 4],
        ['open', 'dropped', 'open'],
      ])
    }
  })

  it('share a feed whose id is in the data and the query', async () => {
    const { server, follow, pass, send } = setUp(clock, { block: (id) => `data: ${id}\n\n` })
    const options = { idOf: ({ data }) => data, idParam: 'after' }
    const first = follow(options)
    send(3)
    await pass(2000)
    const second = follow({ ...options, lastEventId: '1' })
    await pass(500)
    first.leave()
    send(1)
    await pass(500)
    expect([second.data, server.requests]).to.deep.equal([
      [2, 3, 4],
      [null, '3'],
    ])
  })

  it('each hear the head, a drop and a refusal as their own', async () => {
    const { server, follow, pass, send } = setUp(clock, { block: (id) => `retry: 7000\nid: ${id}\ndata: ${id}\n\n` })
    const readers = [follow(), follow()]
    send(1)
    await pass(500)
    readers.push(follow({ lastEventId: '1' }))
    await pass(500)
    server.status = 403
    for (const response of server.responses) response.cut()
    await pass(20_000)
    for (const { notices, error } of readers) {
      expect([notices[0].headers['x-a'], notices[1].error.code, notices[1].delay >= 7000]).to.deep.equal([
        '1',
        'dropped',
        true,
      ])
      expect([error.statusCode, String(error.body)]).to.deep.equal([403, 'no'])
    }
  })

  it('all hear a clean end after the last event, from one request', async () => {
    const { server, follow, pass, send } = setUp(clock)
    const readers = [1, 2, 3].map(() => follow({ reconnect: 'never' }))
    await pass(200)
    send(9)
    await pass(200)
    for (const { controller } of server.responses) controller.close()
    await pass(1000)
    await Promise.all(readers.map(({ ended }) => ended))
    expect([server.requests.length, ...readers.map(({ data, error }) => error ?? data.length)]).to.deep.equal([
      1, 9, 9, 9,
    ])
  })

  it('count heartbeats for idleTimeout, and get a new request when one of them meets it', async () => {
    const { server, follow, pass, send, comment } = setUp(clock)
    const [, impatient] = [follow(), follow({ idleTimeout: 1000 })]
    send(1)
    for (let beat = 0; beat < 10; beat++) comment(await pass(500))
    await pass(200)
    expect([impatient.count('retry'), impatient.count('comment')]).to.deep.equal([0, 10])
    await pass(1500)
    expect([impatient.count('retry'), server.requests]).to.deep.equal([1, [null, '1']])
  })

  it('send every request through beforeAttempt, timeout and Retry-After', async () => {
    const { server, follow, leader, pass, send } = setUp(clock)
    let tokens = 0
    const readers = [1, 2, 3, 4].map(() => follow({ timeout: 2000, beforeAttempt: () => void tokens++ }))
    send(1)
    await pass(500)
    server.hangs = true
    const first = leader()
    first.leave()
    await pass(1000)
    expect([tokens, server.requests]).to.deep.equal([7, [null, '1']])
    Object.assign(server, { hangs: false, status: 429, headers: { 'retry-after': '60' } })
    await pass(30_000)
    for (const { notices } of readers.filter((reader) => reader !== first)) {
      expect(notices.at(-1)).to.include({ type: 'retry' }).and.to.have.property('delay').at.least(60_000)
    }
    expect(server.requests.length).to.be.at.most(2 + 3 + 2)
  })

  it('move a stream that cannot reconnect if it has an id, and show sequence a handover like any reconnect', async () => {
    const { follow, pass, send } = setUp(clock, { resume: (id) => Math.max(id - 1, 0) })
    const first = follow()
    await pass(200)
    const second = follow({ reconnect: 'never', sequence: 'consecutive' })
    send(2)
    await pass(500)
    first.leave()
    send(1)
    await pass(500)
    expect([second.data, second.notices.map(({ type }) => type)]).to.deep.equal([upTo(3), ['open', 'open', 'repeated']])
  })

  it('share one request where they are at the same place on a quiet feed', async () => {
    const { server, follow, pass, send } = setUp(clock, { live: true })
    send(5)
    for (const lastEventId of ['5', '1', '2', '5', '3', '4', undefined, undefined])
      await pass(100, follow({ lastEventId }))
    await pass(8000)
    expect(server.responses.size).to.equal(2)
  })

  it('keep a response for as long as a tab on it is in doubt of its place', async () => {
    const { follow, pass, send } = setUp(clock, { block: (n) => `${n % 3 ? '' : `id: ${n}\n`}data: ${n}\n\n` })
    send(6)
    await pass(100, follow({ lastEventId: '6' }))
    await pass(150, follow({ lastEventId: '3' }))
    const slow = follow({ lastEventId: '3' })
    await pass(100)
    slow.stall()
    for (const count of [5, 3, 3, 1]) await pass(60, send(count))
    await pass(5000)
    await pass(5000, slow.go())
    expect(slow.data).to.deep.equal(upTo(18).slice(3))
  })

  it('go on sharing with a tab whose lock was stolen before it knew that it had it', async () => {
    const { server, follow, pass, send } = setUp(clock, { seed: 0 })
    const [frozen, other] = [follow(), follow()]
    frozen.freeze(false)
    await pass(50)
    frozen.freeze(true)
    await pass(5000, send(1))
    await pass(5000, frozen.thaw())
    expect([frozen.data, other.data, server.responses.size]).to.deep.equal([[1], [1], 1])
  })

  it('are not misled by a deposed holder that still gets messages', async () => {
    const { follow, pass, send } = setUp(clock, { seed: 0 })
    const [deposed, ...others] = [follow(), follow(), follow()]
    await pass(4000)
    await pass(4000, deposed.freeze(false))
    await pass(5, deposed.freeze(true))
    await pass(5000, send(29))
    for (const { data } of others) expect(data).to.deep.equal(upTo(29))
  })

  it('have one tab of ten replace a holder that hangs', async () => {
    for (let seed = 1; seed <= 10; seed++) {
      const { server, browser, follow, leader, pass, send, stopAll } = setUp(clock, { seed })
      const readers = upTo(10).map(() => follow())
      send(1)
      await pass(2000)
      const first = leader()
      first.freeze(false)
      send(1)
      await pass(10_000)
      expect([server.requests, readers.filter(({ data }) => data.length === 2).length]).to.deep.equal([[null, '1'], 9])
      expect(browser.steals).to.have.length(1)
      await pass(4000, stopAll())
    }
  })

  it('ignore a message that is malformed, or from another version', async () => {
    const { server, browser, follow, pass, send } = setUp(clock)
    const sent = []
    const readers = [follow(), follow()]
    await pass(200)
    for (const { name } of [...browser.channels]) {
      const spy = browser.openTab().openChannel(name)
      spy.addEventListener('message', ({ data }) => sent.push(data))
    }
    send(1)
    await pass(600)
    const blocks = sent.find(({ type }) => type === 'blocks')
    const forged = range(1, 9).map((ask) => ({ ...blocks, ask: Number(ask), text: 'id: 9\ndata: 9\n\n' }))
    const junk = [
      ...fc.sample(fc.jsonValue(), 50),
      ...[undefined, null, { version: 2, type: 'constructor' }, { version: 1, type: 'hello', slot: 0, term: 'x' }],
      ...forged.flatMap((message) => [
        { ...message, version: 1 },
        { ...message, seq: -1 },
        { ...message, position: null },
        { ...message, head: {} },
      ]),
    ]
    for (const name of new Set([...browser.channels].map(({ name }) => name)))
      junk.forEach((data) => browser.post(name, data))
    await pass(600)
    send(1)
    await pass(600)
    expect([server.requests.length, ...readers.map(({ data }) => data)]).to.deep.equal([1, [1, 2], [1, 2]])
  })
})

describe('the recent blocks', () => {
  it('are not given from their start to a tab that has had an event since they were asked for', () => {
    const clock = fakeClock()
    const recent = new RecentBlocks({ id: '5', seen: 'nothing', time: 0 })
    const startsAt = (time) => recent.startsAt({ id: '5', seen: 'more', time })
    expect([startsAt(clock.now), startsAt(clock.now + 1)]).to.deep.equal([true, false])
  })

  it('know where the first that is kept begins, once older ones have gone', () => {
    const position = (id) => ({ id, seen: 'the id', time: 1 })
    const recent = new RecentBlocks({ id: '', seen: 'nothing', time: 0 })
    const first = position('1')
    recent.add([{ text: 'x'.repeat(5 << 20), position: first, hasId: true }])
    recent.add([{ text: ': beat\n\n', position: first, hasId: false }])
    // A tab that has had the first block must not be taken back to the start by a comment, or lose its place.
    expect([recent.has(0), recent.after(1)]).to.deep.equal([false, { text: ': beat\n\n', seq: 2 }])
  })
})

describe('sharedFetch', () => {
  for (const [what, refuse] of Object.entries({
    channels: () =>
      sinon
        .stub(globalThis, 'BroadcastChannel')
        .value(sinon.stub().throws(new DOMException('insecure', 'SecurityError'))),
    locks: (request) => request.rejects(new DOMException('insecure', 'SecurityError')),
    'locks by a throw': (request) => request.throws(new DOMException('insecure', 'SecurityError')),
  })) {
    it(`is a plain fetch where the browser refuses ${what}`, async () => {
      const [fetch, request] = [sinon.stub(globalThis, 'fetch').resolves('direct'), sinon.stub()]
      stubNavigator({ locks: { request } })
      refuse(request)
      expect(await sharedFetch('a')(URL, { headers: { accept: 'text/event-stream' } })).to.equal('direct')
      expect(fetch.callCount).to.equal(1)
    })
  }

  it('goes straight to fetch for what is no GET of an event stream, and where there are no locks', async () => {
    const fetch = sinon.stub(globalThis, 'fetch').resolves('direct')
    const locks = { request: sinon.stub() }
    const navigator = {}
    stubNavigator(navigator)
    const headers = { accept: 'text/event-stream' }
    for (const [members, init] of [
      [{}, { headers }],
      [{ locks }, {}],
      [{ locks }, { headers, method: 'POST' }],
    ]) {
      navigator.locks = members.locks
      expect(await sharedFetch('a')(URL, init)).to.equal('direct')
      expect(fetch.lastCall.args).to.deep.equal([URL, init])
    }
    expect(locks.request.called).to.equal(false)
  })

  it('needs a name', () => {
    expect(() => sharedFetch())
      .to.throw()
      .with.property('code', 'invalid_argument')
  })
})
