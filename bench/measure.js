// One measurement of one client, in a process of its own. It takes its job as JSON, and prints its result.
// It imports none of Node's modules ahead of the client, which has to load those that it needs.
import { ASKERS, COUNTERPARTS, OURS, PEERS, REQUESTERS } from './clients.js'
import { batchOf, chunked, fold, LOADS, REPLY_TOKENS } from './loads.js'

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay))
const { kind, client, origin, folder, ...job } = JSON.parse(process.argv[2])
const loadClient = () => ({ ...PEERS, ...COUNTERPARTS, ...OURS })[client]()
const urlOf = (path) => `${origin}${path}?${new URLSearchParams(job)}`

/** Seconds of CPU on all threads, from now. */
function cpuClock() {
  const start = process.cpuUsage()
  return () => Object.values(process.cpuUsage(start)).reduce((user, system) => user + system) / 1e6
}

function receive(follow, url, count, onData) {
  return new Promise((resolve) => {
    const take = (data) => {
      onData(data)
      if (--count === 0) resolve()
    }
    follow(url, take, folder)
  })
}

async function settledMemory() {
  for (let pass = 0; pass < 3; pass++) await sleep(100, globalThis.gc())
  return process.memoryUsage()
}

const KINDS = {
  async first() {
    const url = urlOf('/idle')
    const start = performance.now()
    await receive(await loadClient(), url, 1, () => {})
    return { time: performance.now() - start }
  },

  async cold() {
    await receive(await loadClient(), urlOf('/paced'), job.count, () => {})
    const { user, system } = process.cpuUsage()
    return { time: (user + system) / 1000 }
  },

  async live() {
    const follow = await loadClient()
    let events = 0
    for (let opened = 0; opened < job.count; opened += 100) {
      await Promise.all(Array.from({ length: 100 }, () => receive(follow, `${origin}/live`, 1, () => events++)))
    }
    await sleep(1500)
    const [cpu, before] = [cpuClock(), events]
    await sleep(3000)
    return { rate: (events - before) / cpu() }
  },

  async throughput() {
    const follow = await loadClient()
    const [cpu, resident] = [cpuClock(), process.memoryUsage.rss()]
    let [events, checksum] = [0, 0]
    await receive(follow, urlOf('/load'), job.count, (data) => {
      events++
      if (job.parsed) checksum += (typeof data === 'string' ? JSON.parse(data) : data).index
      else checksum = fold(checksum, data)
    })
    const time = cpu()
    return { rate: job.count / time, time, memory: process.resourceUsage().maxRSS * 1024 - resident, events, checksum }
  },

  /** The limit: a socket that reads the same bytes into one buffer, and does nothing with them. */
  async bare() {
    const { connect } = await import('node:net')
    const { hostname, port, pathname, search } = new URL(urlOf('/load'))
    let left = (batchOf(job.load, chunked).length * job.count) / LOADS[job.load].distinct
    const cpu = cpuClock()
    await new Promise((resolve) => {
      const onread = { buffer: Buffer.allocUnsafe(1 << 18), callback: (length) => (left -= length) > 0 || resolve() }
      connect({ host: hostname, port, onread }).write(`GET ${pathname}${search} HTTP/1.1\r\n\r\n`)
    })
    return { rate: job.count / cpu() }
  },

  async delay() {
    const delays = []
    await receive(await loadClient(), urlOf('/times'), job.count, (data) => {
      delays.push(Number(process.hrtime.bigint() - BigInt(data)) / 1000)
    })
    const quantile = (part, fraction) => part.sort((a, b) => a - b)[Math.floor(part.length * fraction)]
    const warm = delays.slice(job.warmUp)
    return { median: quantile(warm, 0.5), p99: quantile(warm, 0.99) }
  },

  async idle() {
    const follow = await loadClient()
    const openWave = () =>
      Promise.all(Array.from({ length: 100 }, () => receive(follow, `${origin}/idle`, 1, () => {})))
    // The first wave pays for what is loaded and compiled once.
    await openWave()
    const before = await settledMemory()
    const cpu = cpuClock()
    for (let opened = 0; opened < job.count; opened += 100) await openWave()
    const time = cpu()
    const memory = (await settledMemory()).rss - before.rss
    return { resident: memory / job.count / 1000, time, memory }
  },

  async kept() {
    const kept = []
    let index = 0
    await receive(await loadClient(), urlOf('/load'), job.count, (data) => {
      // Further apart than one read, and none from after a reconnect.
      if (index++ % 1000 === 0 && index <= job.count) kept.push(data)
    })
    const heapUsed = () => {
      for (let pass = 0; pass < 3; pass++) globalThis.gc()
      return process.memoryUsage().heapUsed
    }
    const [holding, count] = [heapUsed(), kept.length]
    kept.length = 0
    return { bytes: (holding - heapUsed()) / count }
  },

  async replies() {
    const ask = await ASKERS[client](origin)
    let [tokens, last] = [0, '']
    // The first pays for what is loaded once.
    await ask((data) => (last = data))
    const [cpu, before] = [cpuClock(), JSON.parse(last).accepted - 1]
    const onData = (data) => {
      tokens++
      last = data
    }
    for (let count = 0; count < job.count; count++) await ask(onData)
    if (tokens !== job.count * REPLY_TOKENS) throw new Error('Wrong tokens')
    return { rate: job.count / cpu(), sockets: JSON.parse(last).accepted - before }
  },

  async requests() {
    const request = await REQUESTERS[client](origin)
    const start = performance.now()
    let left = job.count
    const work = async () => {
      while (left-- > 0) if ((await request()) !== '{"ok":true}') throw new Error('Wrong body')
    }
    await Promise.all(Array.from({ length: job.inFlight }, work))
    return { rate: job.count / ((performance.now() - start) / 1000) }
  },
}

process.stdout.write(JSON.stringify(await KINDS[kind]()), () => process.exit())
