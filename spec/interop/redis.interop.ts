import { expect } from 'chai'
import { createClient } from 'redis'
import { afterTest } from '../support/cleanup.js'
import { range, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { feed, HTTP1, numbered } from '../support/servers.js'
import { startRedis } from './daemons.js'

const TOTAL = 10_000

describe('the Redis relay', () => {
  it('stores each event exactly once though either of two is killed mid-feed, and workers share them', async () => {
    const { url } = await startRedis()
    const redis = await createClient({ url }).connect()
    afterTest(() => redis.destroy())
    // Events are let out a round at a time, so that each kill falls in the midst of some.
    let released = 0
    const feeds = new Set()
    const server = await HTTP1.serve((request, response) => {
      let sent = Number(request.headers['last-event-id'] ?? 0)
      if (sent === TOTAL) return response.writeHead(204).end()
      const catchUp = () => {
        response.write(numbered(sent + 1, (sent = released)))
        if (sent === TOTAL) response.end()
      }
      feeds.add(catchUp)
      feed(response, 'retry: 1\n\n').on('close', () => feeds.delete(catchUp))
      catchUp()
    })
    const release = (count) => {
      released = count
      for (const catchUp of feeds) catchUp()
    }
    const workers = ['a', 'b'].map((name) => startScript('examples/redis-worker.ts', [url, 'events', name]))
    const startRelay = () => startScript('examples/redis-relay.ts', [server.url, url, 'events'])

    const relays = [startRelay(), startRelay()]
    for (let kills = 0; kills < 6; kills++) {
      await until(() => feeds.size === 2)
      const before = released
      release(before + 1500)
      await until(async () => (await redis.xLen('events')) > before)
      relays[kills % 2].child.kill('SIGKILL')
      await relays[kills % 2].exited
      await until(async () => (await redis.xLen('events')) >= released)
      relays[kills % 2] = startRelay()
    }
    release(TOTAL)
    for (const relay of relays) expect(await relay.exited).to.include({ status: 0 })

    const stored = await redis.xRange('events', '-', '+')
    expect(stored.map(({ message }) => message.data)).to.deep.equal(range(1, TOTAL))
    const handled = () => workers.flatMap(({ stdout }) => stdout.split('\n').slice(0, -1))
    await until(() => handled().length >= TOTAL)
    expect(handled().sort((a, b) => a - b)).to.deep.equal(range(1, TOTAL))
    expect(workers.every(({ stdout }) => stdout !== '')).to.equal(true)
  })
})
