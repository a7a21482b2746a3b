import { batch, mapAsync, memoryCheckpoint } from '../../lib/index.js'

const SURVIVE = {
  reconnect: 'always',
  waitForServer: true,
  backoff: { initial: 1, max: 4 },
  idleTimeout: 25,
  queueLimit: { entries: 50 },
}

const ASYNC = { ...SURVIVE, async: true, asyncMode: 'sse' }
const nextTurn = () => new Promise(setImmediate)

/** Each way of consuming a feed to its end. Those that can dawdle now and then. */
export const CONSUMERS = {
  subscribe: (conn, onEvent) => conn.sse('/', SURVIVE).forEach(onEvent),
  async 'for await'(conn, onEvent) {
    for await (const event of conn.sse('/', SURVIVE)) {
      if (event.id % 100 === 0) await nextTurn()
      onEvent(event)
    }
  },
  'a pipe': (conn, onEvent) =>
    conn
      .sse('/', { ...SURVIVE, checkpoint: memoryCheckpoint() })
      .pipe(
        batch({ size: 7 }),
        mapAsync(async (events) => (events[0].id % 3 === 0 ? nextTurn().then(() => events) : events), {
          concurrency: 4,
        }),
      )
      .forEach((events) => events.forEach(onEvent)),
  async handleEvent(conn, onEvent) {
    const handleEvent = async ({ event }) => {
      if (event?.id % 100 === 0) await nextTurn()
      if (event) onEvent(event)
    }
    await (await conn.get('/', { ...ASYNC, handleEvent })).forEach(() => {})
  },
  async 'events()'(conn, onEvent) {
    await conn.get('/', ASYNC)
    for (;;) {
      for (const { fin, error, event } of conn.events()) {
        if (error) throw error
        if (fin) return
        onEvent(event)
      }
      await new Promise((resolve) => setTimeout(resolve, 1))
    }
  },
}
