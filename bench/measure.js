// One measurement of one client, in a process of its own. It takes its job as JSON, and prints its result.
import { once } from 'node:events'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { OURS, PEERS, REQUESTERS } from './clients.js'
import { fold } from './loads.js'

const { kind, client, origin, ...job } = JSON.parse(process.argv[2])
const loadClient = () => ({ ...PEERS, ...OURS })[client]()
const urlOf = (path) => `${origin}${path}?${new URLSearchParams(job)}`

/** Seconds of CPU on all threads, from now. */
function cpuClock() {
  const start = process.cpuUsage()
  return () => Object.values(process.cpuUsage(start)).reduce((user, system) => user + system) / 1e6
}

function receive(follow, url, count, onData) {
  return new Promise((resolve) => {
    follow(url, (data) => {
      onData(data)
      if (--count === 0) resolve()
    })
  })
}

async function settledMemory() {
  for (let pass = 0; pass < 3; pass++) await sleep(200, globalThis.gc())
  return process.memoryUsage()
}

const KINDS = {
  async throughput() {
    if (client === 'bare socket') return KINDS.floor()
    const follow = await loadClient()
    const cpu = cpuClock()
    let [events, checksum] = [0, 0]
    await receive(follow, urlOf('/load'), job.count, (data) => {
      events++
      checksum = fold(checksum, data)
    })
    return { cpu: cpu(), events, checksum }
  },

  async floor() {
    const { port, pathname, search } = new URL(urlOf('/load'))
    const cpu = cpuClock()
    const socket = net.connect(port, '127.0.0.1').resume()
    socket.write(`GET ${pathname}${search} HTTP/1.1\r\n\r\n`)
    await once(socket, 'end')
    return { cpu: cpu() }
  },

  async delay() {
    const delays = []
    await receive(await loadClient(), urlOf('/times'), job.count, (data) => {
      delays.push(Number(process.hrtime.bigint() - BigInt(data)) / 1000)
    })
    const quantile = (part, fraction) => part.sort((a, b) => a - b)[Math.floor(part.length * fraction)]
    const [early, warm] = [delays.slice(0, job.warmUp), delays.slice(job.warmUp)]
    return { median: quantile(warm, 0.5), p99: quantile(warm, 0.99), early: quantile(early, 0.99) }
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
    const spent = cpu()
    const after = await settledMemory()
    const perStream = (key) => (after[key] - before[key]) / job.count / 1000
    return { cpu: spent, resident: perStream('rss'), heap: perStream('heapUsed') }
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
