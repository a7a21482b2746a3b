// A service that applies a feed of orders to Redis. Run several: one reads, and another takes over when it goes.
//   tsx examples/service.ts FEED_URL REDIS_URL PORT
import { createServer } from 'node:http'
import { createClient } from 'redis'
import { retry, timer } from 'rxjs'
import { mapAsync, parseJson, redisCheckpoint, ShotgunError, sse, type SseEvent, type StreamNotice } from 'shotgun-sse'
import { z } from 'zod'

const [feedUrl = '', redisUrl, port = '9090'] = process.argv.slice(2)

const Order = z.object({ customer: z.string(), status: z.string() })

const redis = await createClient({ url: redisUrl })
  .on('error', (error: Error) => console.error(`Redis: ${error.message}`))
  .connect()

let state = 'starting'
const counters = { applied: 0, invalid: 0, reconnects: 0 }

// An event may come twice, so applying it has to be harmless the second time.
async function apply({ data }: SseEvent<z.infer<typeof Order>>): Promise<void> {
  await redis.hSet('orders:status', data.customer, data.status)
  counters.applied++
}

async function keepForLater(event: SseEvent, error: Error): Promise<void> {
  await redis.rPush('orders:dead', JSON.stringify({ ...event, problem: error.message }))
  counters.invalid++
}

function onNotice({ type }: StreamNotice): void {
  if (type === 'standby') state = 'standby'
  if (type === 'open') state = 'reading'
  if (type === 'retry') {
    state = 'reconnecting'
    counters.reconnects++
  }
}

const monitor = createServer(({ url }, response) => {
  const metrics = Object.entries(counters).map(([name, count]) => `orders_${name}_total ${count}\n`)
  if (url === '/metrics') response.end(metrics.join(''))
  else if (url === '/health') response.writeHead(['reading', 'standby'].includes(state) ? 200 : 503).end(`${state}\n`)
  else response.writeHead(404).end()
}).listen(Number(port), process.env.HOST ?? '127.0.0.1')

const stop = new AbortController()
process.once('SIGTERM', () => stop.abort())

const checkpoint = redisCheckpoint(redis, 'orders:cursor')
try {
  await sse(feedUrl, { checkpoint, stopSignal: stop.signal, idleTimeout: 60_000, waitForServer: true, onNotice })
    .pipe(
      parseJson(Order, { onInvalid: keepForLater }),
      mapAsync(apply, { concurrency: 16, key: ({ data }) => data.customer }),
      // A replica that has lost its lease becomes a standby again. Any other failure ends the process.
      retry({
        delay(error: unknown) {
          if (!(error instanceof ShotgunError && error.code === 'checkpoint')) throw error
          console.error(error.message)
          state = 'starting'
          return timer(1000)
        },
      }),
    )
    .forEach(() => {})
} finally {
  monitor.close().closeAllConnections()
  redis.destroy()
}
