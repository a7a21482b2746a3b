// Takes events a batch at a time, as for a bulk insert.
//   tsx examples/poll-batches.ts ORIGIN PATH
import { setTimeout as sleep } from 'node:timers/promises'
import { open } from 'shotgun-sse'

const [origin = '', path = '/'] = process.argv.slice(2)

await using conn = await open(origin)
// When this many are waiting the socket is paused, so a slow batch slows the server.
await conn.get(path, { async: true, asyncMode: 'sse', queueLimit: { entries: 1000 } })

for (;;) {
  const entries = conn.events()
  const batch = entries.flatMap(({ event }) => event?.data ?? [])
  if (batch.length > 0) console.log(JSON.stringify(batch))

  const last = entries.at(-1)
  if (last?.error) throw last.error
  if (last?.fin) break
  await sleep(100)
}
