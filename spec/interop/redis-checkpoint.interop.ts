import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { retry, take } from 'rxjs'
import { mapAsync, redisCheckpoint, sse } from '../../lib/index.js'
import { afterTest } from '../support/cleanup.js'
import { collect, failure, gate, range, SSE, until, warnings, watch } from '../support/helpers.js'
import { serveLiveHistory } from '../support/history.js'
import { startScript } from '../support/programs.js'
import { connectTo, numbered, stoppedServer } from '../support/servers.js'
import { startRedis, startRedisCluster } from './daemons.js'
import { CLIENTS } from './redis-clients.js'

const LEASE = 3000

async function setUp(kind, flags = []) {
  const redis = await (kind.includes('cluster') ? startRedisCluster() : startRedis(flags))
  const { client, close } = await CLIENTS[kind](redis.url)
  afterTest(close)
  return { redis, client, close, history: await serveLiveHistory() }
}

const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1)
const idsOf = (program) => linesOf(program).filter(Number)
const stateOf = (program) => linesOf(program).findLast((line) => /^(open|standby|failed)/.test(line))

for (const kind of Object.keys(CLIENTS)) {
  describe(`redisCheckpoint with ${kind}`, () => {
    it('lets three replicas meet SIGTERM, SIGKILL, SIGSTOP and a restart of Redis, and lose nothing', async () => {
      const { redis, client, history } = await setUp(kind)
      const all = []
      const addReplica = () =>
        all.push(startScript('spec/interop/replica.ts', [history.url, kind, redis.url, String(LEASE)]))
      const alive = () => all.filter(({ child }) => child.exitCode === null && child.signalCode === null)
      const handled = () => all.flatMap(idsOf).sort((a, b) => a - b)
      const caughtUp = () => until(async () => (await client.get('orders')) === String(history.last))

      /** Resolves to the one that reads, once it is in the midst of some events and the other two are standing by. */
      async function busyReader() {
        while (alive().length < 3) addReplica()
        await until(() => alive().map(stateOf).sort().join() === 'open,standby,standby')
        const reader = alive().find((program) => stateOf(program) === 'open')
        const before = idsOf(reader).length
        expect(history.readers.size).to.equal(1)
        history.release(200)
        await until(() => idsOf(reader).length > before + 10)
        return reader
      }

      const stopped = await busyReader()
      stopped.child.kill('SIGTERM')
      expect(await stopped.exited).to.include({ status: 0, stderr: '' })
      await caughtUp()
      expect(handled()).to.deep.equal(range(1, 200))

      const killed = await busyReader()
      killed.child.kill('SIGKILL')
      await killed.exited
      await caughtUp()

      const frozen = await busyReader()
      frozen.child.kill('SIGSTOP')
      await caughtUp()
      const before = idsOf(frozen).length
      frozen.child.kill('SIGCONT')
      await until(() => stateOf(frozen) === 'standby')
      expect(linesOf(frozen)).to.include('failed checkpoint')
      expect(idsOf(frozen).length - before, 'only the call that was running').to.be.at.most(1)
      expect(await client.get('orders')).to.equal(String(history.last))

      if (!kind.includes('cluster')) {
        const reader = await busyReader()
        const requests = history.requests.length
        await redis.stop()
        await sleep(500)
        await redis.start()
        await caughtUp()
        await sleep(LEASE)
        expect([stateOf(reader), history.requests.length]).to.deep.equal(['open', requests])
      }
      expect([...new Set(handled())]).to.deep.equal(range(1, history.last))
    })

    it('starts from an id that was set by hand, whatever braces its key has', async () => {
      const { client, history } = await setUp(kind)
      history.release(9)
      for (const key of ['plain', '{plain}', 'a{tag}b', 'a{}b', 'a}b', 'a{b', 'é}{']) {
        await client.set(key, '4')
        const checkpoint = redisCheckpoint(client, key)
        expect((await collect(sse(history.url, { checkpoint }).pipe(take(2))))[0].id).to.equal('5')
        expect([await client.get(key), await checkpoint.load()]).to.deep.equal(['6', '6'])
      }
    })
  })
}

for (const kind of ['node-redis', 'ioredis']) {
  describe(`a stream on redisCheckpoint with ${kind}`, () => {
    it('as a standby sends nothing, says so once, and can be stopped, left or shut down', async () => {
      const { client, history } = await setUp(kind)
      const [checkpoint, told] = [redisCheckpoint(client, 'orders'), warnings()]
      const reader = watch(sse(history.url, { checkpoint }))
      await until(() => history.readers.size)
      const [notices, stop, conn] = [[], new AbortController(), await connectTo(history.url)]
      const options = { checkpoint, timeout: 100, onNotice: ({ type }) => notices.push(type) }
      const [stopped, left] = [
        watch(sse(history.url, { ...options, stopSignal: stop.signal })),
        watch(sse(history.url, options)),
      ]
      const awaited = failure(conn.get('/', { ...SSE, ...options }), 'closed')
      await sleep(1200)
      stop.abort()
      left.subscription.unsubscribe()
      await Promise.all([conn.shutdown(), awaited, until(() => stopped.completed)])
      reader.subscription.unsubscribe()
      await sleep(700)
      expect([notices, history.requests.length, told()]).to.deep.equal([['standby', 'standby', 'standby'], 1, []])
    })

    it('has freed its lease by the time that it ends, so that its client can be closed at once', async () => {
      const { redis, client, close, history } = await setUp(kind)
      history.release(3)
      await collect(sse(history.url, { checkpoint: redisCheckpoint(client, 'orders', { lease: 600_000 }) }), 2)
      close()
      const next = await CLIENTS[kind](redis.url)
      afterTest(next.close)
      expect(
        (await collect(sse(history.url, { checkpoint: redisCheckpoint(next.client, 'orders') }), 1))[0].id,
      ).to.equal('2')
    })

    it('saves nothing and begins no work once its lease is taken, even before it knows', async () => {
      const { client, history } = await setUp(kind)
      const [{ open, opened }, begun] = [gate(), []]
      history.release(5000)
      const work = ({ id }) => (begun.push(id) === 1 ? opened : sleep(20))
      const checkpoint = redisCheckpoint(client, 'orders')
      const failed = failure(sse(history.url, { checkpoint }).pipe(mapAsync(work)), 'checkpoint')
      await until(() => begun.length)
      await client.set('{orders}:lease:orders', 'another')
      open()
      expect((await failed).message).to.include('taken by another')
      expect([await client.get('orders'), await client.get('{orders}:lease:orders')]).to.deep.equal([null, 'another'])
      expect(begun.length).to.be.below(50)
    })

    it('fails in a long outage, and goes on under retry when Redis is back', async () => {
      const { redis, client, history } = await setUp(kind, ['--appendonly', 'yes'])
      warnings()
      const [first, second] = ['a', 'b'].map((key) =>
        sse(history.url, { checkpoint: redisCheckpoint(client, key, { lease: 500 }) }),
      )
      const [plain, retried] = [watch(first), watch(second.pipe(retry(1)))]
      history.release(2)
      await until(async () => (await client.get('a')) === '2' && (await client.get('b')) === '2')
      await redis.stop()
      expect((await until(() => plain.error)).code).to.equal('checkpoint')
      await sleep(1500)
      history.release(2)
      expect(history.readers.size).to.equal(0)
      await redis.start()
      await until(async () => (await client.get('b')) === '4')
      retried.subscription.unsubscribe()
      expect(retried.items.map(({ id }) => id)).to.deep.equal(range(1, 4))
    })

    it('fails at once on a key of another type, or a closed client', async () => {
      const { client, close, history } = await setUp(kind)
      await (client.rpush ?? client.rPush).call(client, 'list', 'a')
      const start = (key) =>
        failure(sse(history.url, { checkpoint: redisCheckpoint(client, key, { lease: 600_000 }) }), 'checkpoint')
      expect((await start('list')).message).to.include('WRONGTYPE')
      close()
      await start('orders')
      expect(history.requests).to.have.length(0)
    })
  })
}

describe('the service example', () => {
  it('runs as two replicas, keeps bad events, tells of its health, and hands over on SIGTERM', async () => {
    const { redis, client } = await setUp('node-redis')
    const order = (id) => (id % 10 === 0 ? '{' : JSON.stringify({ customer: `c${id % 3}`, status: `s${id}` }))
    const history = await serveLiveHistory((from, to) =>
      numbered(from, to).replace(/data: (\d+)/g, (_, id) => `data: ${order(id)}`),
    )
    async function startService() {
      const { port, url } = await stoppedServer()
      const program = startScript('examples/service.ts', [history.url, redis.url, String(port)])
      const get = (path) => fetch(url + path).then((response) => response.text(), String)
      return Object.assign(program, {
        get,
        reaches: (state) => until(async () => (await get('/health')) === `${state}\n`),
      })
    }
    const first = await startService()
    await first.reaches('reading')
    const second = await startService()
    await second.reaches('standby')

    history.release(20)
    await until(async () => (await client.get('orders:cursor')) === '20')
    expect((await first.get('/metrics')).split('\n')).to.include.members([
      'orders_applied_total 18',
      'orders_invalid_total 2',
    ])
    first.child.kill('SIGTERM')
    expect(await first.exited).to.include({ status: 0, stderr: '' })
    await second.reaches('reading')
    history.release(10)
    await until(async () => (await client.get('orders:cursor')) === '30')
    expect({ ...(await client.hGetAll('orders:status')) }).to.deep.equal({ c0: 's27', c1: 's28', c2: 's29' })
    expect((await client.lRange('orders:dead', 0, -1)).map((text) => JSON.parse(text).id)).to.deep.equal([
      '10',
      '20',
      '30',
    ])
  })
})
