// npm run bench [-- [--rounds N] [SECTION...]]
import { execFile, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'
import { PEERS, REQUESTERS, SLOW_PEERS } from './clients.js'
import { expectedChecksum, LOADS } from './loads.js'

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '5' } },
  allowPositionals: true,
})
const rounds = Number(values.rounds)
const pathTo = (file) => fileURLToPath(new URL(file, import.meta.url))

const ALL_PEERS = Object.keys(PEERS)
const FAST_PEERS = ALL_PEERS.filter((name) => !SLOW_PEERS.includes(name))
const SUBSCRIBE = 'shotgun-sse subscribe'
const LOOP = 'shotgun-sse for await'
const WEB = 'shotgun-sse/web'
const HTTP2 = 'shotgun-sse HTTP/2'

async function measure({ secure, ...job }) {
  const [http1, http2] = secure ? [origins.secureHttp1, origins.secureHttp2] : [origins.http1, origins.http2]
  const origin = job.client.includes('HTTP/2') ? http2 : http1
  const args = ['--expose-gc', '--no-warnings', pathTo('measure.js'), JSON.stringify({ ...job, origin, folder })]
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: secure ? certificate : undefined }
  const result = JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: 300_000, env })).stdout)
  if (job.kind === 'throughput' && (result.events !== job.count || result.checksum !== expectedChecksum(job))) {
    throw new Error(`${job.client} got the wrong events`)
  }
  return result
}

/** The median of each figure for each client. Every round runs them all, starting one further along. */
async function compare(clients, job, { times = rounds, runOnce = SLOW_PEERS } = {}) {
  const runs = Object.fromEntries(clients.map((client) => [client, []]))
  for (let round = 0; round < times; round++) {
    for (const step of clients.keys()) {
      const client = clients[(step + round) % clients.length]
      if (round === 0 || !runOnce.includes(client)) runs[client].push(await measure({ ...job, client }))
    }
  }
  return (key) =>
    clients.map((client) => [
      client,
      runs[client].map((run) => run[key]).sort((a, b) => a - b)[runs[client].length >> 1],
    ])
}

const figure = (number) => (number < 100 ? number.toFixed(1) : Math.round(number).toLocaleString('en'))

/** Prints each client's figure, and that divided by the best peer's. */
function print(title, unit, rows, best = Math.max) {
  const reference = best(...rows.filter(([name]) => !name.startsWith('shotgun-sse')).map(([, value]) => value))
  console.log(`\n### ${title}\n\n| Client | ${unit} | Times the best peer |\n| --- | --: | --: |`)
  for (const [name, value] of rows) console.log(`| ${name} | ${figure(value)} | ${(value / reference).toFixed(2)} |`)
}

async function flood(clients, load, { share = 1, title = '', ...job } = {}) {
  const count = Math.round(LOADS[load].count * share)
  const results = await compare(clients, { kind: 'throughput', load, count, ...job })
  print(`${count.toLocaleString('en')} × ${LOADS[load].title}${title}`, 'Events per CPU second', results('rate'))
}

/** The slow measurements run fewer rounds. */
const FEW = { times: Math.min(rounds, 3) }

const SECTIONS = {
  async start() {
    const first = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'first' }, { times: 3 * rounds, runOnce: [] })
    print('A new process: from the import to the first event', 'ms', first('time'), Math.min)
    const cold = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'cold', count: 2000 }, { ...FEW, runOnce: [] })
    print('A new process that follows 2,000 tokens as they come', 'CPU ms', cold('time'), Math.min)
  },

  async tokens() {
    await flood([SUBSCRIBE, LOOP, 'shotgun-sse events()', WEB, ...FAST_PEERS], 'tokens')
    await flood([SUBSCRIBE, LOOP, ...ALL_PEERS], 'tokens', { share: 0.12 })
  },

  async records() {
    for (const load of ['sparse', 'dense', 'cjk']) {
      await flood([SUBSCRIBE, ...(load === 'dense' ? [WEB] : []), ...FAST_PEERS], load)
      await flood([SUBSCRIBE, ...ALL_PEERS], load, { share: 0.2 })
    }
  },

  large: () => flood([SUBSCRIBE, ...ALL_PEERS], 'large'),

  async tls() {
    for (const load of ['tokens', 'dense']) {
      await flood([SUBSCRIBE, HTTP2, ...FAST_PEERS], load, { share: 0.6, secure: true, title: ', over TLS' })
    }
  },

  pipe: () =>
    flood(['shotgun-sse pipe', ...FAST_PEERS], 'dense', { share: 0.6, parsed: true, title: ', parsed as JSON' }),

  async live() {
    const results = await compare(
      [SUBSCRIBE, ...ALL_PEERS],
      { kind: 'live', count: 2000 },
      { ...FEW, runOnce: SLOW_PEERS.slice(1) },
    )
    print('2,000 live feeds of 10 events a second', 'Events per CPU second', results('rate'))
  },

  async memory() {
    const idle = await compare(
      [SUBSCRIBE, 'shotgun-sse HTTP/1.1', HTTP2, ...ALL_PEERS],
      { kind: 'idle', count: 5000 },
      { ...FEW, runOnce: SLOW_PEERS.slice(1) },
    )
    print('An idle stream', 'Resident KB', idle('resident'), Math.min)
    const kept = await compare(
      [SUBSCRIBE, ...ALL_PEERS],
      { kind: 'kept', load: 'tokens', count: 500_000 },
      { times: 1 },
    )
    print('One kept token', 'Bytes', kept('bytes'), Math.min)
  },

  async delay() {
    const results = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'delay', count: 8000, warmUp: 5000 }, { times: 1 })
    print('From the write to the handler: the median', 'µs', results('median'), Math.min)
    print('From the write to the handler: the 99th percentile', 'µs', results('p99'), Math.min)
  },

  async requests() {
    const results = await compare(Object.keys(REQUESTERS), { kind: 'requests', count: 10_000, inFlight: 50 })
    print('Small sync requests', 'Requests a second', results('rate'))
  },
}

const chosen = positionals.length > 0 ? positionals : Object.keys(SECTIONS)
if (!(rounds >= 1) || !chosen.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`Usage: npm run bench -- [--rounds N] [${Object.keys(SECTIONS).join(' ')}]`)
  process.exit(2)
}

const folder = mkdtempSync(join(tmpdir(), 'shotgun-sse-bench-'))
const certificate = join(folder, 'cert.pem')
const server = fork(pathTo('server.js'), [certificate])
const [origins] = await once(server, 'message')
try {
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}; medians of ${rounds} rounds`)
  for (const name of chosen) await SECTIONS[name]()
} finally {
  server.disconnect()
  rmSync(folder, { recursive: true })
}
