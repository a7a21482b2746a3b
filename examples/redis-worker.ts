// One of any number of workers that share the events stored by redis-relay.ts.
// An event goes to one worker, and to another if the first has not finished it within a minute.
//   tsx examples/redis-worker.ts REDIS_URL KEY WORKER_NAME
import { createClient } from 'redis'

const [url, key = 'events', name = `worker-${process.pid}`] = process.argv.slice(2)
const GROUP = 'workers'
const ABANDONED_AFTER = 60_000

type Reply = { messages: { id: string; message: Record<string, string> }[] }[] | null

const redis = await createClient({ url }).connect()
await redis.xGroupCreate(key, GROUP, '0', { MKSTREAM: true }).catch((error: Error) => {
  if (!error.message.startsWith('BUSYGROUP')) throw error
})

for (;;) {
  const abandoned = await redis.xAutoClaim(key, GROUP, name, ABANDONED_AFTER, '0', { COUNT: 10 })
  const fresh = (await redis.xReadGroup(GROUP, name, { key, id: '>' }, { COUNT: 10, BLOCK: 5000 })) as Reply
  for (const entry of [...abandoned.messages, ...(fresh?.[0]?.messages ?? [])]) {
    if (!entry) continue
    console.log(entry.message.data)
    await redis.xAck(key, GROUP, entry.id)
  }
}
