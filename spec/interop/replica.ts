// One replica of a service. It prints a line for each notice, event and failure.
import { writeSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { retry, tap } from 'rxjs'
import { mapAsync, redisCheckpoint, sse } from '../../lib/index.js'
import { CLIENTS } from './redis-clients.js'

const [feedUrl, kind, redisUrl, lease] = process.argv.slice(2)
const print = (line) => writeSync(1, `${line}\n`)
const { client, close } = await CLIENTS[kind](redisUrl)
const stop = new AbortController()
process.once('SIGTERM', () => stop.abort())

await sse(feedUrl, {
  checkpoint: redisCheckpoint(client, 'orders', { lease: Number(lease) }),
  stopSignal: stop.signal,
  onNotice: ({ type }) => print(type),
})
  .pipe(
    mapAsync(({ id }) => sleep(3).then(() => print(id))),
    tap({ error: ({ code }) => print(`failed ${code}`) }),
    retry(),
  )
  .forEach(() => {})
close()
