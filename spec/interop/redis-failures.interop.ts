// A Redis that goes back, forgets or refuses. Each statement under "In production" in docs/delivery.md is tried here.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { Redis } from 'ioredis'
import { retry } from 'rxjs'
import { activeStreams, mapAsync, redisCheckpoint, sse } from '../../lib/index.js'
import { afterTest } from '../support/cleanup.js'
import { failure, range, until, warnings, watch } from '../support/helpers.js'
import { serveLiveHistory } from '../support/history.js'
import { startScript } from '../support/programs.js'
import { numbered, stoppedServer } from '../support/servers.js'
import { startRedis, startSentinel } from './daemons.js'
import { CLIENTS } from './redis-clients.js'

async function connect(kind, url) {
  const { client, close } = await CLIENTS[kind](url)
  afterTest(close)
  return client
}

/** A replica that becomes a standby again after each failure. */
function follow(url, checkpoint, work = () => {}) {
  const errors = []
  const delay = (error) => sleep(20, errors.push(error))
  const { subscription } = watch(sse(url, { checkpoint, name: 'orders' }).pipe(mapAsync(work), retry({ delay })))
  afterTest(() => subscription.unsubscribe())
  return errors
}

const callsOf = async (admin) =>
  [...(await admin.info('commandstats')).matchAll(/cmdstat_eval\w*:calls=(\d+)/g)].reduce(
    (sum, [, calls]) => sum + Number(calls),
    0,
  )

for (const kind of ['node-redis', 'ioredis']) {
  describe(`redisCheckpoint with ${kind}, on a Redis that`, () => {
    let redis, admin, client, history, told
    const saves = (id) => until(async () => (await admin.get('orders').catch(String)) === id)
    const start = (lease, work) => follow(history.url, redisCheckpoint(client, 'orders', { lease }), work)
    beforeEach(async () => {
      ;[redis, history, told] = [await startRedis(), await serveLiveHistory(), warnings()]
      ;[admin, client] = [await connect('ioredis', redis.url), await connect(kind, redis.url)]
    })

    it('restarts from an older snapshot, gets the lost events again', async () => {
      const errors = start(3000, ({ id }) => admin.sadd('rows', id))
      await saves('5', history.release(5))
      await admin.save()
      await saves('10', history.release(5))
      await redis.stop('SIGKILL')
      await redis.start()
      await saves('15', history.release(5))
      expect([await admin.scard('rows'), errors.map(({ code }) => code)]).to.deep.equal([15, ['checkpoint']])
      expect(errors[0].message).to.include('not the one that was saved')
    })

    it('has its id changed by hand while the feed is quiet, goes on from that', async () => {
      const seen = []
      const errors = start(1000, ({ id }) => seen.push(id))
      await saves('3', history.release(3))
      await admin.set('orders', '1')
      await until(() => seen.length === 5)
      expect([seen.join(), errors.length]).to.deep.equal(['1,2,3,2,3', 1])
    })

    it('is emptied, puts the id back with a warning', async () => {
      const errors = start(1000)
      await saves('3', history.release(3))
      await admin.flushall()
      await admin.script('flush')
      await saves('3')
      expect(await until(() => told()[0])).to.include('put back')
      expect([errors, history.requests.length]).to.deep.equal([[], 1])
    })

    it('evicts what is not used, keeps the id of a quiet feed in use', async () => {
      start(500)
      await saves('3', history.release(3))
      await sleep(3200)
      expect(await admin.object('idletime', 'orders')).to.be.below(2)
    })

    it("is stuck behind another command of the same client, aborts the running work with the checkpoint's error", async () => {
      let signal
      const errors = start(500, (_, given) => sleep(60_000, undefined, { signal: (signal ??= given) }))
      history.release(1)
      await until(() => signal)
      void (client.blpop ?? client.blPop).call(client, 'nothing', 2).catch(String)
      await until(() => errors.length)
      expect([errors[0].code, signal.reason]).to.deep.equal(['checkpoint', errors[0]])
      expect(errors[0].message).to.include('no answer')
    })

    for (const [cause, refuse] of Object.entries({
      OOM: () => admin.config('set', 'maxmemory', '1'),
      READONLY: async () => admin.replicaof('127.0.0.1', (await stoppedServer()).port),
    })) {
      it(`answers ${cause}, says so and asks no faster`, async () => {
        const errors = start(1000)
        await saves('1', history.release(1))
        await refuse()
        const before = await callsOf(admin)
        history.release(1)
        await until(() => told().length)
        expect(
          [errors[0].message, told()[0], activeStreams()[0].error.message].join('\n').match(RegExp(cause, 'g')),
        ).to.have.length(3)
        // Five tries in the lease, the release, and then two a second.
        expect((await callsOf(admin)) - before).to.be.below(16)
      })
    }

    async function asUser(...rules) {
      await admin.acl(
        'setuser',
        'feeds',
        'reset',
        'on',
        '>secret',
        '+@connection',
        '+info',
        '+get',
        '+set',
        '+pttl',
        '+pexpire',
        ...rules,
      )
      return connect(kind, redis.url.replace('//', '//feeds:secret@'))
    }

    it('has an ACL, works with the least that the docs name, and names the key that it refuses', async () => {
      for (const [rule, key] of [
        ['~orders', '"{orders}:lease:orders"'],
        ['~{orders}*', 'key "orders"'],
      ]) {
        const checkpoint = redisCheckpoint(await asUser('+eval', '+evalsha', rule), 'orders', { lease: 600_000 })
        expect((await failure(sse(history.url, { checkpoint }), 'checkpoint')).message)
          .to.include('NOPERM')
          .and.include(key)
      }
      client = await asUser('+eval', '~orders', '~{orders}:lease:orders')
      const errors = start(500)
      await saves('3', history.release(3))
      await sleep(700)
      expect(errors).to.deep.equal([])
    })

    it('is well, has no lease if the checkpoint is wrapped', async () => {
      for (let count = 0; count < 2; count++) {
        const inner = redisCheckpoint(client, 'orders')
        follow(history.url, { load: () => inner.load(), save: (id) => inner.save(id) })
      }
      await until(() => history.readers.size === 2)
    })
  })
}

describe('redisCheckpoint', () => {
  it('refuses at once a client that it cannot use', async () => {
    const [{ url }, history] = [await startRedis(), await serveLiveHistory()]
    const client = await connect('node-redis', url)
    const otherArguments = { eval: (script, keys, args) => client.eval(script, { keys: [...keys], arguments: args }) }
    for (const unusable of [client.multi(), { eval: () => true }, { eval: async () => 'OK' }, otherArguments]) {
      await failure(
        sse(history.url, { checkpoint: redisCheckpoint(unusable, 'orders', { lease: 600_000 }) }),
        'checkpoint',
      )
    }
  })

  it("counts a client's delay before it reconnects against the lease", async () => {
    const [redis, history] = [await startRedis(), await serveLiveHistory()]
    const client = new Redis(redis.url, { retryStrategy: () => 2000 }).on('error', String)
    afterTest(() => client.disconnect())
    const errors = follow(history.url, redisCheckpoint(client, 'orders', { lease: 1000 }))
    await until(() => history.readers.size)
    await (await connect('ioredis', redis.url)).client('kill', 'type', 'normal')
    expect((await until(() => errors[0])).message).to.include('could not be renewed')
  })

  it('shares its keys with the scripts of earlier releases, as in a rolling deploy', async () => {
    const [redis, history] = [await startRedis(), await serveLiveHistory()]
    const [client, lease] = [await connect('ioredis', redis.url), '{orders}:lease:orders']
    // An earlier release keeps a token at the lease's key, and leaves 'free' there. It takes the lease only from that, or from none.
    await client.multi().set(lease, crypto.randomUUID(), 'PX', 60_000).set('orders', '2').exec()
    history.release(4)
    const stop = new AbortController()
    const seen = watch(sse(history.url, { checkpoint: redisCheckpoint(client, 'orders'), stopSignal: stop.signal }))
    await until(() => activeStreams()[0].state === 'standby')
    await client.set(lease, 'free', 'PX', 60_000)
    await until(() => seen.items.length === 2)
    expect(await client.get(lease)).not.to.equal('free')
    expect(await client.pttl(lease)).to.be.within(1, 10_000)
    stop.abort()
    await until(() => seen.completed)
    expect(await client.mget('orders', lease)).to.deep.equal(['4', 'free'])
  })

  it('loses nothing in a Sentinel failover to a replica that lags', async () => {
    const [sentinel, history] = [await startSentinel(), await serveLiveHistory()]
    warnings()
    const client = new Redis({
      name: 'main',
      sentinels: [{ host: '127.0.0.1', port: sentinel.port }],
      retryStrategy: () => 50,
    })
    afterTest(() => client.disconnect())
    const errors = follow(history.url, redisCheckpoint(client.on('error', String), 'orders'), ({ id }) =>
      client.sadd('rows', id),
    )
    const saves = (id) => until(async () => (await client.get('orders')) === id)
    await saves('10', history.release(10))
    await client.wait(1, 0)
    await sentinel.lag()
    await saves('22', history.release(12))
    await sentinel.master.stop('SIGKILL')
    await saves('30', history.release(8))
    expect(await client.smembers('rows')).to.have.members(range(1, 30))
    expect(errors.map(({ message }) => message).join()).to.include('not the one that was saved')
  })
})

describe('the service example', () => {
  async function setUp() {
    const [redis, { port, url }] = [await startRedis(), await stoppedServer()]
    const order = (id) => `data: ${JSON.stringify({ customer: `c${id}`, status: 's' })}`
    const history = await serveLiveHistory((from, to) =>
      numbered(from, to).replace(/data: (\d+)/g, (_, id) => order(id)),
    )
    const program = startScript('examples/service.ts', [history.url, redis.url, String(port)], {
      env: { STUCK_AFTER: '500' },
    })
    const get = (path) =>
      fetch(url + path).then(async (response) => `${response.status} ${await response.text()}`, String)
    const reaches = (pattern) => until(async () => pattern.test(await get('/health')))
    await reaches(/^200 reading/)
    return { redis, history, program, get, reaches, admin: await connect('ioredis', redis.url) }
  }

  it('is unhealthy while its work is stuck, and outlives a restart of Redis in the midst of it', async () => {
    const { redis, history, admin, get, reaches } = await setUp()
    history.release(2)
    await until(async () => (await admin.get('orders:cursor')) === '2')
    await admin.client('pause', 60_000, 'write')
    history.release(3)
    await reaches(/^503 stuck/)
    expect(await get('/metrics'))
      .to.include('\norders_stream_pending 3\n')
      .and.match(/lag_seconds (0\.[5-9]|[1-9])/)
    await redis.stop('SIGKILL')
    await redis.start()
    await until(async () => (await admin.get('orders:cursor')) === '5')
    await reaches(/^200 reading/)
    expect(history.requests).to.have.length(1)
  })

  it('is unhealthy as a standby that could not take the lease', async () => {
    const { redis, admin, reaches } = await setUp()
    await admin.set('{orders:cursor}:lease:orders:cursor', 'another', 'PX', 60_000)
    await reaches(/^200 standby/)
    await redis.stop()
    await reaches(/^503 failing/)
  })
})
