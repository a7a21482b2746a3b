// The process whose memory the soak measures. It takes one job as JSON, and prints its result as JSON.
import { once } from 'node:events'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { batch, mapAsync, memoryCheckpoint, open } from '../../lib/index.js'
import { dataFor } from '../support/chaos.js'
import { CONSUMERS } from '../support/consumers.js'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

const { job, url, options, ...settings } = JSON.parse(process.argv[2])
const mebibytes = (bytes) => Math.round(bytes / 2 ** 20)

const JOBS = {
  async chaos(conn, { consumer, total }) {
    const seen = new Uint8Array(total + 1)
    const result = { duplicates: 0, disordered: 0, corrupt: 0, heap: [], rss: [] }
    let last = 0
    await CONSUMERS[consumer](conn, ({ id, data }) => {
      if (seen[id]++) result.duplicates++
      if (Number(id) !== last + 1) result.disordered++
      if (data !== dataFor(id)) result.corrupt++
      last = Number(id)
      if (last % (total / 5) !== 0) return
      collectGarbage()
      const { heapUsed, arrayBuffers, rss } = process.memoryUsage()
      result.heap.push(Number(((heapUsed + arrayBuffers) / 2 ** 20).toFixed(1)))
      result.rss.push(mebibytes(rss))
    })
    return { lost: total - seen.reduce((sum, times) => sum + Math.min(times, 1), 0), ...result }
  },

  async keys(conn, { total, keys }) {
    const lastOfKey = new Int32Array(keys)
    const result = { handled: 0, disordered: 0, heap: [] }
    const key = ({ id }) => `customer ${id % keys}`.padEnd(1000)
    const work = async ({ id }) => {
      if (id % 97 === 0) await new Promise(setImmediate)
      if (lastOfKey[id % keys] !== Math.max(id - keys, 0)) result.disordered++
      lastOfKey[id % keys] = id
    }
    const checkpoint = memoryCheckpoint()
    await conn
      .sse('/', { checkpoint, reconnect: 'never' })
      .pipe(mapAsync(work, { concurrency: 16, key }))
      .forEach(() => {
        // The first sample comes when a fifth of the keys have been seen.
        if (++result.handled % (total / 5) !== keys / 5) return
        collectGarbage()
        result.heap.push(Number((process.memoryUsage().heapUsed / 2 ** 20).toFixed(1)))
      })
    return { ...result, saved: await checkpoint.load() }
  },

  async stall(conn, { piped }) {
    const before = process.memoryUsage.rss()
    let [events, rise] = [0, 0]
    const stalled = once(process.stdin, 'data').then(() => (rise = mebibytes(process.memoryUsage.rss() - before)))
    const feed = conn.sse('/', { reconnect: 'never' })
    if (piped) {
      const store = ({ length }) => stalled.then(() => length)
      await feed.pipe(batch({ size: 500 }), mapAsync(store, { concurrency: 4 })).forEach((count) => (events += count))
    } else {
      for await (const { data } of feed) if (data && events++ === 0) await stalled
    }
    return { events, rise }
  },

  async refuse(conn, { sync }) {
    const start = performance.now()
    const { code } = await (sync ? conn.get('/') : conn.sse('/').forEach(() => {})).catch((error) => error)
    return { code, milliseconds: Math.round(performance.now() - start) }
  },
}

const conn = await open(url, options)
// Loads and compiles what a first request needs, so that it does not count as growth.
if (job === 'stall') await conn.get('/warm-up')
console.log(JSON.stringify(await JOBS[job](conn, settings)))
await conn.close()
process.stdin.destroy()
