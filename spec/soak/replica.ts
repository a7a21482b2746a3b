// One of the processes that share many feeds. It prints the feed and the id of each event.
import { writeSync } from 'node:fs'
import { createClient } from 'redis'
import { mapAsync, redisCheckpoint, sse } from '../../lib/index.js'

const [feedUrl, url, feeds] = process.argv.slice(2)
const redis = await createClient({ url }).connect()
for (let feed = 0; feed < Number(feeds); feed++) {
  sse(`${feedUrl}/${feed}`, { checkpoint: redisCheckpoint(redis, `feed:${feed}`) })
    .pipe(mapAsync(({ id }) => writeSync(1, `${feed} ${id}\n`)))
    .subscribe()
}
