// npm run bench [-- [--rounds N] [throughput delay memory kept requests scaling]]
import { execFile, fork } from 'node:child_process'
import { once } from 'node:events'
import { cpus } from 'node:os'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'
import { PEERS, REQUESTERS } from './clients.js'
import { expectedChecksum, LOADS } from './loads.js'

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '5' } },
  allowPositionals: true,
})
const rounds = Number(values.rounds)
const pathTo = (file) => fileURLToPath(new URL(file, import.meta.url))

const PEER_NAMES = Object.keys(PEERS)
const SUBSCRIBE = 'shotgun-sse subscribe'
const FLOOR = 'bare socket'

async function measure(job) {
  const origin = job.client.includes('HTTP/2') ? origins.http2 : origins.http1
  const args = ['--expose-gc', '--no-warnings', pathTo('measure.js'), JSON.stringify({ ...job, origin })]
  const result = JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: 300_000 })).stdout)
  const mustVerify = job.kind === 'throughput' && job.client !== FLOOR
  if (mustVerify && (result.events !== job.count || result.checksum !== expectedChecksum(job))) {
    throw new Error(`${job.client} got the wrong events`)
  }
  return result
}

/** The median of each figure for each job. Every round runs them all, starting one further along. */
async function medians(jobs) {
  const results = jobs.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const step of jobs.keys()) {
      const index = (step + round) % jobs.length
      results[index].push(await measure(jobs[index]))
    }
  }
  const median = (runs, key) => runs.map((run) => run[key]).sort((a, b) => a - b)[runs.length >> 1]
  return results.map((runs) => Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs, key)])))
}

async function compare(clients, job) {
  const results = await medians(clients.map((client) => ({ ...job, client })))
  return Object.fromEntries(clients.map((client, index) => [client, results[index]]))
}

const bestPeer = (results, key) => Math.min(...PEER_NAMES.map((name) => results[name][key]))
const whole = (number) => Math.round(number).toLocaleString('en')
const ratio = (number) => number.toFixed(2)

function printTable(title, columns, results, cellsOf) {
  const rows = Object.entries(results).map(([name, result]) => [name, ...cellsOf(result, name)])
  const lines = [columns, columns.map((_, index) => (index ? '--:' : '---')), ...rows]
  console.log(`\n### ${title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`)
}

const SECTIONS = {
  async throughput() {
    const clients = [SUBSCRIBE, 'shotgun-sse for await', 'shotgun-sse events()', ...PEER_NAMES, FLOOR]
    for (const [load, { title, count }] of Object.entries(LOADS)) {
      const results = await compare(clients, { kind: 'throughput', load, count })
      const columns = ['Client', 'Events per CPU second', 'Times the fastest peer', 'CPU against subscribe']
      printTable(title, columns, results, ({ cpu }) => [
        whole(count / cpu),
        ratio(bestPeer(results, 'cpu') / cpu),
        ratio(cpu / results[SUBSCRIBE].cpu),
      ])
    }
  },

  async delay() {
    const results = await compare([SUBSCRIBE, ...PEER_NAMES], { kind: 'delay', count: 12_000, warmUp: 7000 })
    const columns = ['Client', 'Median', '99th percentile', '99th percentile while warming up']
    printTable('Delay from write to handler, in µs (and against the best peer)', columns, results, (result) =>
      ['median', 'p99', 'early'].map((key) => `${whole(result[key])} (${ratio(result[key] / bestPeer(results, key))})`),
    )
  },

  async memory() {
    const clients = ['shotgun-sse HTTP/2', 'shotgun-sse HTTP/1.1', SUBSCRIBE, ...PEER_NAMES]
    const results = await compare(clients, { kind: 'idle', count: 5000 })
    const columns = ['Client', 'Resident, KB', 'Against eventsource', 'Against the best peer', 'Heap, KB']
    printTable('Memory per idle stream', columns, results, ({ resident, heap }) => [
      resident.toFixed(1),
      ratio(resident / results.eventsource.resident),
      ratio(resident / bestPeer(results, 'resident')),
      heap.toFixed(1),
    ])
  },

  async kept() {
    const results = await compare([SUBSCRIBE, ...PEER_NAMES], { kind: 'kept', load: 'tokens', count: 1_000_000 })
    printTable('Memory held by one kept 70-byte event', ['Client', 'Bytes'], results, ({ bytes }) => [whole(bytes)])
  },

  async requests() {
    const results = await compare(Object.keys(REQUESTERS), { kind: 'requests', count: 10_000, inFlight: 50 })
    printTable('Small sync requests', ['Client', 'Requests a second', 'Times undici Pool'], results, ({ rate }) => [
      whole(rate),
      ratio(rate / results['undici Pool'].rate),
    ])
  },

  async scaling() {
    const throughput = { kind: 'throughput', client: SUBSCRIBE }
    const CASES = {
      'Events, 1 to 10 million': [{ ...throughput, load: 'tokens' }, 'count', 1_000_000],
      'Event size, 1 to 10 MiB': [{ ...throughput, load: 'large', count: 200 }, 'size', 2 ** 20],
      'HTTP/1.1 streams, 500 to 5,000': [{ kind: 'idle', client: 'shotgun-sse HTTP/1.1' }, 'count', 500],
      'HTTP/2 streams, 500 to 5,000': [{ kind: 'idle', client: 'shotgun-sse HTTP/2' }, 'count', 500],
    }
    const results = {}
    for (const [name, [job, key, base]] of Object.entries(CASES)) {
      results[name] = await medians([1, 10].map((factor) => ({ ...job, [key]: base * factor })))
    }
    printTable('Ten times the load', ['Load', 'Times the CPU'], results, ([one, ten]) => [ratio(ten.cpu / one.cpu)])
  },
}

const chosen = positionals.length > 0 ? positionals : Object.keys(SECTIONS)
if (!(rounds >= 1) || !chosen.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`Usage: npm run bench -- [--rounds N] [${Object.keys(SECTIONS).join(' ')}]`)
  process.exit(2)
}

const server = fork(pathTo('server.js'))
const [origins] = await once(server, 'message')
try {
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}; medians of ${rounds} rounds`)
  for (const name of chosen) await SECTIONS[name]()
} finally {
  server.disconnect()
}
