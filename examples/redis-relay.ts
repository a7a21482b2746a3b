// Copies a feed into a Redis Stream, each event exactly once, for redis-worker.ts to share out.
// Two relays may run at once, so that one goes on when the other dies. Every event of the feed needs an id of its own.
//   tsx examples/redis-relay.ts FEED_URL REDIS_URL KEY
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'redis'
import { batch, mapAsync, sse, type SseEvent } from 'shotgun-sse'

const [feedUrl = '', url, key = 'events'] = process.argv.slice(2)
const cursorKey = `{${key}}:cursor`

/** How long a relay that finds the other one ahead waits before it tries again from the cursor. */
const STANDBY = 1000

// Stores a batch and moves the cursor as one step, and only if the cursor is where the batch begins.
const APPEND = `
  if (redis.call('GET', KEYS[2]) or '') ~= ARGV[1] then return 0 end
  for at = 2, #ARGV, 3 do
    redis.call('XADD', KEYS[1], '*', 'event', ARGV[at], 'data', ARGV[at + 1], 'id', ARGV[at + 2])
  end
  redis.call('SET', KEYS[2], ARGV[#ARGV])
  return 1`

class Overtaken extends Error {}

// After a lost connection only Redis knows whether the last step ran: exit, and start again from its cursor.
const redis = await createClient({ url, socket: { reconnectStrategy: false } }).connect()

let cursor = ''

async function append(events: SseEvent[]): Promise<void> {
  const fields = events.flatMap(({ event, data, id }) => [event, data, id])
  if (!(await redis.eval(APPEND, { keys: [key, cursorKey], arguments: [cursor, ...fields] }))) throw new Overtaken()
  cursor = events.at(-1)!.id
}

try {
  for (;;) {
    cursor = (await redis.get(cursorKey)) ?? ''
    try {
      await sse(feedUrl, { lastEventId: cursor, idleTimeout: 60_000 })
        .pipe(batch({ size: 100, within: 50 }), mapAsync(append))
        .forEach(() => {})
      break
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error
      await sleep(STANDBY)
    }
  }
} finally {
  redis.destroy()
}
