import { closeSync, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { startRedis } from '../interop/daemons.js'
import { CLIENTS } from '../interop/redis-clients.js'
import { afterTest } from '../support/cleanup.js'
import { scratchFolder, until } from '../support/helpers.js'
import { serveLiveHistory } from '../support/history.js'
import { startScript } from '../support/programs.js'

const FEEDS = 1000
const print = (line) => console.log(`      ${line}`)

async function traffic(client, seconds = 6) {
  async function count() {
    const info = await client.info('everything')
    const calls = [...info.matchAll(/cmdstat_eval\w*:calls=(\d+)/g)].reduce((sum, [, each]) => sum + Number(each), 0)
    return [calls, Number(/total_net_input_bytes:(\d+)/.exec(info)[1]) / 1000]
  }
  const before = await count()
  await sleep(1000 * seconds)
  const [commands, kilobytes] = (await count()).map((after, index) => Math.round((after - before[index]) / seconds))
  return `${commands} commands and ${kilobytes} KB a second`
}

describe('3,000 feeds on redisCheckpoint in a busy process', () => {
  it('keep their leases while each turn of the event loop takes 125 ms', async () => {
    const [redis, history] = [await startRedis(), await serveLiveHistory()]
    const { client, close } = await CLIENTS['node-redis'](redis.url)
    afterTest(close)
    const replica = startScript('spec/soak/replica.ts', [history.url, redis.url, '3000', '125'])
    await until(() => history.readers.size === 3000)
    print(`Redis gets ${await traffic(client)} while the process is idle`)
    replica.child.stdin.write('go')
    print(`and ${await traffic(client, 40)} while it is busy`)
    expect([history.readers.size, replica.stderr.slice(0, 200)]).to.deep.equal([3000, ''])
  })
})

describe('1,000 feeds on redisCheckpoint in three processes', () => {
  it('lose nothing when the one that reads them is killed', async () => {
    const [redis, history, log] = [await startRedis(), await serveLiveHistory(), join(await scratchFolder(), 'log')]
    const { client, close } = await CLIENTS['node-redis'](redis.url)
    const output = openSync(log, 'a')
    afterTest(() => (close(), closeSync(output)))
    const startReplica = () =>
      startScript('spec/soak/replica.ts', [history.url, redis.url, String(FEEDS)], {
        stdio: ['ignore', output, 'pipe'],
      })

    const killed = startReplica()
    await until(() => history.readers.size === FEEDS)
    const standbys = [startReplica(), startReplica()]
    await sleep(5000)
    print(`Redis gets ${await traffic(client)} from one reader and two standbys of quiet feeds`)
    const ticker = setInterval(() => history.release(1), 1000)
    afterTest(() => clearInterval(ticker))
    print(`and ${await traffic(client)} with an event a second on each`)
    expect(history.requests).to.have.length(FEEDS)

    const killedAt = performance.now()
    killed.child.kill('SIGKILL')
    await until(() => history.requests.length === 2 * FEEDS)
    print(
      `all were taken over ${((performance.now() - killedAt) / 1000).toFixed(1)} s after the kill, with a lease of 10 s`,
    )
    await sleep(3000)
    clearInterval(ticker)
    const keys = Array.from({ length: FEEDS }, (_, feed) => `feed:${feed}`)
    await until(async () => (await client.mGet(keys)).every((id) => id === String(history.last)))

    const lines = readFileSync(log, 'utf8').trim().split('\n')
    print(`${lines.length - new Set(lines).size} of ${FEEDS * history.last} events came twice`)
    expect(new Set(lines).size).to.equal(FEEDS * history.last)
    expect([history.readers.size, ...standbys.map(({ stderr }) => stderr)]).to.deep.equal([FEEDS, '', ''])
  })
})
