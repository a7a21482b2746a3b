import { AsyncLocalStorage } from 'node:async_hooks'
import { expect } from 'chai'
import { take, tap } from 'rxjs'
import { batch, mapAsync } from '../../lib/index.js'
import { afterTest } from '../support/cleanup.js'
import { QUICKLY, SSE, turns } from '../support/helpers.js'
import { feed, numbered, overEachTransport } from '../support/servers.js'

overEachTransport('every callback', (transport) => {
  it('runs in the async context of the call that supplied it, after reconnects and waits for the pool', async () => {
    const tenant = new AsyncLocalStorage()
    afterTest(() => tenant.disable())
    const server = await transport.serve((request, response, count) =>
      request.resume().on('end', () => feed(response).end(`:\n${numbered(count, count)}`)),
    )
    const limits = transport.ownSockets ? { pool: { maxConnections: 1, maxStreams: 1 } } : {}
    const conn = await tenant.run('opener', () => server.connect(limits))
    const [seen, strays] = [new Set(), []]
    const probe = (name) => {
      const supplier = tenant.getStore()
      return () => void (seen.add(name), tenant.getStore() === supplier || strays.push(`${name} of ${supplier}`))
    }

    async function work() {
      const [load, save, read] = ['load', 'save', 'body'].map(probe)
      const options = {
        ...QUICKLY,
        beforeAttempt: probe('beforeAttempt'),
        shouldRetry: probe('shouldRetry'),
        until: probe('until'),
        onNotice: probe('onNotice'),
        checkpoint: { load: async () => load(), save: async () => save() },
      }
      const pipe = [tap(probe('operator')), batch({ size: 2, within: 1 }), mapAsync(probe('work')), take(3)]
      const steps = Object.fromEntries(
        ['init', 'handleHeaders', 'handleData', 'handleFinish'].map((step) => [step, probe(step)]),
      )
      const body = (async function* () {
        yield read() ?? 'a'
      })()
      conn.notices.subscribe(probe('notices'))
      await Promise.all([
        conn
          .sse('/', options)
          .pipe(...pipe)
          .forEach(probe('next')),
        conn.handle('GET', '/', steps),
        conn.post('/', body),
        conn.get('/', { ...SSE, handleEvent: probe('handleEvent') }),
        conn.get('/', SSE).then((stream) => tenant.run('guest', () => stream.forEach(probe('observer')))),
      ])
    }
    await Promise.all(['alice', 'bob'].map((name) => tenant.run(name, work)))
    await turns()
    expect([strays, seen.size]).to.deep.equal([[], 17])
  })
})
