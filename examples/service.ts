// A service that applies a feed of orders to Redis. Run several: one reads, and another takes over when it goes.
//   tsx examples/service.ts FEED_URL REDIS_URL PORT
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'redis'
import { retry, timer } from 'rxjs'
import { activeStreams, mapAsync, parseJson, redisCheckpoint, ShotgunError, sse, type SseEvent } from 'shotgun-sse'
import { z } from 'zod'

const [feedUrl = '', redisUrl, port = '9090'] = process.argv.slice(2)
/** Work is stuck if an event has waited so long, and none has been finished meanwhile. */
const STUCK_AFTER = Number(process.env.STUCK_AFTER ?? 10_000)

const Order = z.object({ customer: z.string(), status: z.string() })

const report = (error: Error): void => console.error(`Redis: ${error.message}`)
const redis = await createClient({ url: redisUrl }).on('error', report).connect()
// The lease has a client of its own, so that it never waits behind the work.
const leases = await redis.duplicate().on('error', report).connect()

const stop = new AbortController()
process.once('SIGTERM', () => stop.abort())

const counters = { applied: 0, invalid: 0, reconnects: 0 }
let finishedAt = Date.now()

/** Waits out a Redis that is away. Meanwhile the stream keeps its lease, and puts its id back if Redis has lost that. */
async function write(command: () => Promise<unknown>, signal?: AbortSignal): Promise<void> {
  for (; ; await sleep(200, undefined, { signal })) {
    try {
      return void (await command())
    } catch (error) {
      if (stop.signal.aborted || String(error).includes('WRONGTYPE')) throw error
    }
  }
}

// An event may come twice, so applying it has to be harmless the second time.
async function apply({ data }: SseEvent<z.infer<typeof Order>>, signal: AbortSignal): Promise<void> {
  await write(() => redis.withAbortSignal(signal).hSet('orders:status', data.customer, data.status), signal)
  counters.applied++
}

async function keepForLater(event: SseEvent, error: Error): Promise<void> {
  await write(() => redis.rPush('orders:dead', JSON.stringify({ ...event, problem: error.message })))
  counters.invalid++
}

function health(): string {
  const [stream] = activeStreams()
  if (!stream) return 'starting'
  if (stream.lag > STUCK_AFTER && Date.now() - finishedAt > STUCK_AFTER) return 'stuck'
  if (stream.error) return `failing: ${stream.error.message}`
  return stream.state === 'open' || stream.state === 'paused' ? 'reading' : stream.state
}

function metrics(): string {
  const metric = (type: string, name: string, value: number, labels = ''): string =>
    `# TYPE ${name} ${type}\n${name}${labels} ${value}\n`
  const lines = Object.entries(counters).map(([name, count]) => metric('counter', `orders_${name}_total`, count))
  for (const { state, received, pending, lag, silence, error } of activeStreams()) {
    lines.push(
      metric('gauge', 'orders_stream_state', 1, `{state="${state}"}`),
      metric('gauge', 'orders_stream_failing', error ? 1 : 0),
      metric('counter', 'orders_stream_received_total', received),
      metric('gauge', 'orders_stream_pending', pending),
      metric('gauge', 'orders_stream_lag_seconds', lag / 1000),
      metric('gauge', 'orders_stream_silence_seconds', silence / 1000),
    )
  }
  return lines.join('')
}

const monitor = createServer(({ url }, response) => {
  const state = health()
  response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8')
  if (url === '/metrics') response.end(metrics())
  else if (url === '/health') response.writeHead(['reading', 'standby'].includes(state) ? 200 : 503).end(`${state}\n`)
  else response.writeHead(404).end()
}).listen(Number(port), process.env.HOST ?? '127.0.0.1')

try {
  await sse(feedUrl, {
    name: 'orders',
    checkpoint: redisCheckpoint(leases, 'orders:cursor'),
    stopSignal: stop.signal,
    idleTimeout: 60_000,
    waitForServer: true,
    onNotice: ({ type }) => type === 'retry' && counters.reconnects++,
  })
    .pipe(
      parseJson(Order, { onInvalid: keepForLater }),
      mapAsync(apply, { concurrency: 16, key: ({ data }) => data.customer }),
      // A replica that has lost its lease becomes a standby again. Any other failure ends the process.
      retry({
        delay(error: unknown) {
          if (!(error instanceof ShotgunError && error.code === 'checkpoint')) throw error
          console.error(error.message)
          return timer(1000)
        },
      }),
    )
    .forEach(() => (finishedAt = Date.now()))
} finally {
  monitor.close().closeAllConnections()
  redis.destroy()
  leases.destroy()
}
