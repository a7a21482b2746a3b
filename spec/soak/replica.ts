// One of the processes that share many feeds. It prints the feed and the id of each event.
import { writeSync } from 'node:fs'
import { createClient } from 'redis'
import { mapAsync, redisCheckpoint, sse } from '../../lib/index.js'

const [feedUrl, url, feeds, turnTime] = process.argv.slice(2)
const redis = await createClient({ url }).connect()
for (let feed = 0; feed < Number(feeds); feed++) {
  sse(`${feedUrl}/${feed}`, { checkpoint: redisCheckpoint(redis, `feed:${feed}`) })
    .pipe(mapAsync(({ id }) => writeSync(1, `${feed} ${id}\n`)))
    .subscribe({ error: ({ message }) => console.error(message) })
}

// From the first line of its input on, each turn of its event loop takes so long.
function dawdle() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(turnTime))
  setImmediate(dawdle)
}
if (turnTime) process.stdin.once('data', dawdle)
