// Copies a feed into a Redis Stream, each event exactly once, for redis-worker.ts to share out.
// Run one relay for a feed, and give every event of the feed an id of its own.
//   tsx examples/redis-relay.ts FEED_URL REDIS_URL KEY
import { createClient } from 'redis'
import { sse } from 'shotgun-sse'

const [feedUrl = '', url, key = 'events'] = process.argv.slice(2)
const cursorKey = `{${key}}:cursor`

// After a lost connection only Redis knows whether the last transaction ran: exit, and start again from its cursor.
const redis = await createClient({ url, socket: { reconnectStrategy: false } }).connect()
try {
  const lastEventId = (await redis.get(cursorKey)) ?? undefined
  for await (const { event, data, id } of sse(feedUrl, { lastEventId, idleTimeout: 60_000 })) {
    // Both are stored or neither is, wherever this process is killed.
    await redis.multi().xAdd(key, '*', { event, data, id }).set(cursorKey, id).exec()
  }
} finally {
  redis.destroy()
}
