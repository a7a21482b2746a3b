import { expect } from 'chai'
import { createClient } from 'redis'
import { afterTest } from '../support/cleanup.js'
import { range, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { feed, HTTP1, numbered } from '../support/servers.js'
import { startRedis } from './daemons.js'

const TOTAL = 10_000

describe('the Redis relay', () => {
  it('stores each event exactly once though killed mid-feed, and workers share them', async () => {
    const url = await startRedis()
    const redis = await createClient({ url }).connect()
    afterTest(() => redis.destroy())
    const server = await HTTP1.serve((request, response) => {
      const after = Number(request.headers['last-event-id'] ?? 0)
      if (after === TOTAL) response.writeHead(204).end()
      else feed(response).end(`retry: 1\n${numbered(after + 1, TOTAL)}`)
    })
    const workers = ['a', 'b'].map((name) => startScript('examples/redis-worker.ts', [url, 'events', name]))
    const startRelay = () => startScript('examples/redis-relay.ts', [server.url, url, 'events'])

    for (let kills = 0; kills < 5; kills++) {
      const [before, relay] = [await redis.xLen('events'), startRelay()]
      await until(async () => (await redis.xLen('events')) > before + 100)
      relay.child.kill('SIGKILL')
      await relay.exited
    }
    expect(await redis.xLen('events')).to.be.below(TOTAL)
    expect(await startRelay().exited).to.include({ status: 0 })

    const stored = await redis.xRange('events', '-', '+')
    expect(stored.map(({ message }) => message.data)).to.deep.equal(range(1, TOTAL))
    const handled = () => workers.flatMap(({ stdout }) => stdout.split('\n').slice(0, -1))
    await until(() => handled().length >= TOTAL)
    expect(handled().sort((a, b) => a - b)).to.deep.equal(range(1, TOTAL))
    expect(workers.every(({ stdout }) => stdout !== '')).to.equal(true)
  })
})
