// npm run bench [-- [--rounds N] [SECTION...]]
import { execFile, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'
import { drawChart } from './chart.js'
import { ASKERS, PEERS, REQUESTERS, SLOW_PEERS } from './clients.js'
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
const PEER_LOOPS = ['eventsource-client for await', 'EventSourceParserStream for await']
const WEB = 'shotgun-sse/web'
const BARE = 'a bare socket'
const KEYED = 'shotgun-sse mapAsync with a key'
const HTTP2 = 'shotgun-sse HTTP/2'

async function measure({ secure, ...job }) {
  if (job.client === BARE) job.kind = 'bare'
  const [http1, http2] = secure ? [origins.secureHttp1, origins.secureHttp2] : [origins.http1, origins.http2]
  const origin = job.client.includes('HTTP/2') ? http2 : http1
  const args = ['--expose-gc', '--no-warnings', pathTo('measure.js'), JSON.stringify({ ...job, origin, folder })]
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: secure ? certificate : undefined }
  const result = JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: 300_000, env })).stdout)
  return job.kind === 'throughput' ? verified(job, result) : result
}

function verified(job, result) {
  if (result.events === job.count && result.checksum === expectedChecksum(job)) return result
  throw new Error(`${job.client} got the wrong events`)
}

/** The median of each figure for each client. Every round runs them all, starting one further along. */
async function compare(clients, job, { times = rounds, runOnce = SLOW_PEERS, run = measure } = {}) {
  const runs = Object.fromEntries(clients.map((client) => [client, []]))
  for (let round = 0; round < times; round++) {
    for (const step of clients.keys()) {
      const client = clients[(step + round) % clients.length]
      if (round === 0 || !runOnce.includes(client)) runs[client].push(await run({ ...job, client }))
    }
  }
  return (key) =>
    clients.map((client) => [
      client,
      runs[client].map((run) => run[key]).sort((a, b) => a - b)[runs[client].length >> 1],
    ])
}

const figure = (number) => (number < 100 ? number.toFixed(1) : Math.round(number).toLocaleString('en'))

/** What the chart shows: a label, and how many times better than the best peer we are. */
const charted = []

/** Prints each client's figure, and that divided by the best peer's. `chart` has a label for each client to draw. */
function print(title, unit, rows, { best = Math.max, chart = {} } = {}) {
  const peers = rows.filter(([name]) => !name.startsWith('shotgun-sse') && name !== BARE)
  const reference = best(...peers.map(([, value]) => value))
  console.log(`\n### ${title}\n\n| Client | ${unit} | Times the best peer |\n| --- | --: | --: |`)
  for (const [name, value] of rows) {
    console.log(`| ${name} | ${figure(value)} | ${(value / reference).toFixed(2)} |`)
    if (chart[name]) charted.push([chart[name], best === Math.max ? value / reference : reference / value])
  }
}

async function flood(clients, load, { share = 1, title = '', chart, run, ...job } = {}) {
  const count = Math.round(LOADS[load].count * share)
  const results = await compare(clients, { kind: 'throughput', load, count, ...job }, run && { run, ...FEW })
  print(`${count.toLocaleString('en')} × ${LOADS[load].title}${title}`, 'Events per CPU second', results('rate'), {
    chart,
  })
}

const LOWEST = { best: Math.min }

/** The slow measurements run fewer rounds. */
const FEW = { times: Math.min(rounds, 3) }

const SECTIONS = {
  async start() {
    const first = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'first' }, { times: 3 * rounds, runOnce: [] })
    print('A new process: from the import to the first event', 'ms', first('time'), {
      ...LOWEST,
      chart: { [SUBSCRIBE]: 'Time to the first event' },
    })
    const cold = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'cold', count: 2000 }, { ...FEW, runOnce: [] })
    print('A new process that follows 2,000 tokens as they come', 'CPU ms', cold('time'), LOWEST)
  },

  async replies() {
    const results = await compare(Object.keys(ASKERS), { kind: 'replies', count: 300, secure: true })
    const chart = { 'shotgun-sse sse(url)': 'Short replies over TLS' }
    print('300 replies of 50 tokens, one after another, over TLS', 'Replies per CPU second', results('rate'), { chart })
    print('The sockets that they take', 'Sockets', results('sockets'), LOWEST)
  },

  async tokens() {
    const chart = { [SUBSCRIBE]: 'Tokens', [WEB]: 'Tokens, web build on Node' }
    await flood([SUBSCRIBE, 'shotgun-sse events()', WEB, ...FAST_PEERS, BARE], 'tokens', { chart })
    await flood([SUBSCRIBE, ...ALL_PEERS], 'tokens', { share: 0.12 })
  },

  loop: () =>
    flood([LOOP, ...PEER_LOOPS], 'tokens', {
      share: 0.2,
      title: ', in a loop',
      chart: { [LOOP]: 'Tokens, with for await' },
    }),

  async records() {
    for (const load of ['sparse', 'dense', 'cjk']) {
      const chart = {
        [SUBSCRIBE]: `1 KB events, ${load === 'cjk' ? 'CJK' : `${load} non-ASCII`}`,
        [WEB]: '1 KB events, web build on Node',
      }
      await flood([SUBSCRIBE, ...(load === 'dense' ? [WEB, BARE] : []), ...FAST_PEERS], load, { chart })
    }
    await flood([SUBSCRIBE, ...ALL_PEERS], 'sparse', { share: 0.2 })
  },

  large: () => flood([SUBSCRIBE, ...ALL_PEERS, BARE], 'large', { chart: { [SUBSCRIBE]: '1 MiB events' } }),

  async tls() {
    for (const load of ['tokens', 'dense']) {
      const chart = load === 'dense' ? { [HTTP2]: '1 KB events, HTTP/2 on TLS' } : {}
      await flood([SUBSCRIBE, HTTP2, ...FAST_PEERS], load, { share: 0.6, secure: true, title: ', over TLS', chart })
    }
  },

  async pipe() {
    const chart = { 'shotgun-sse pipe': 'A pipe with a checkpoint' }
    await flood(['shotgun-sse pipe', ...FAST_PEERS], 'dense', {
      share: 0.6,
      parsed: true,
      title: ', parsed as JSON',
      chart,
    })
    await flood(['shotgun-sse mapAsync', KEYED, 'eventsource-client with mergeMap'], 'tokens', {
      share: 0.06,
      title: ', with async work on each',
    })
  },

  async growth() {
    const flooding = { kind: 'throughput', load: 'tokens', client: SUBSCRIBE }
    const GROWN = {
      'Events: 500,000 to 5,000,000': [flooding, { count: 500_000 }, { count: 5_000_000 }],
      "An event's size: 102 KiB to 1 MiB": [{ ...flooding, count: 1000 }, { load: 'medium' }, { load: 'large' }],
      'Feeds: 500 to 5,000': [{ kind: 'idle', client: SUBSCRIBE }, { count: 500 }, { count: 5000 }],
      'Keys, for 300,000 events: 10,000 to 100,000': [
        { ...flooding, client: KEYED, count: 300_000 },
        { keys: 10_000 },
        { keys: 100_000 },
      ],
    }
    console.log('\n### Ten times the job\n\n| What grows | Times the CPU | Times the memory |\n| --- | --: | --: |')
    for (const [name, [job, ...sizes]] of Object.entries(GROWN)) {
      const results = await compare([0, 1], {}, { ...FEW, run: ({ client }) => measure({ ...job, ...sizes[client] }) })
      const ratios = ['time', 'memory'].map(results).map(([[, small], [, large]]) => (large / small).toFixed(1))
      console.log(`| ${name} | ${ratios.join(' | ')} |`)
    }
  },

  async chromium() {
    const { IN_CHROMIUM, withChromium } = await import('./chromium.js')
    await withChromium(origins, async ({ throughput, tabs }) => {
      for (const [load, share, label] of [
        ['tokens', 0.2, 'Tokens'],
        ['dense', 0.25, '1 KB events'],
      ]) {
        const chart = { [WEB]: `${label}, in Chromium` }
        await flood(IN_CHROMIUM, load, {
          share,
          title: ', in Chromium',
          chart,
          run: async (job) => verified(job, await throughput(job)),
        })
      }
      const results = await compare(
        ['with sharedFetch', 'without'],
        {},
        { ...FEW, run: ({ client }) => tabs(client !== 'without') },
      )
      console.log(
        '\n### Ten tabs on HTTP/2, each with 200 events of 1 KB a second\n\n| Tabs | Requests | CPU ms a second |\n| --- | --: | --: |',
      )
      for (const [index, [name, requests]] of results('requests').entries()) {
        console.log(`| ${name} | ${requests} | ${figure(results('cpu')[index][1])} |`)
      }
    })
  },

  async live() {
    const results = await compare(
      [SUBSCRIBE, ...ALL_PEERS],
      { kind: 'live', count: 2000 },
      { ...FEW, runOnce: SLOW_PEERS.slice(1) },
    )
    print('2,000 live feeds of 10 events a second', 'Events per CPU second', results('rate'), {
      chart: { [SUBSCRIBE]: '2,000 live feeds' },
    })
  },

  async memory() {
    const idle = await compare(
      [SUBSCRIBE, 'shotgun-sse HTTP/1.1', HTTP2, ...ALL_PEERS],
      { kind: 'idle', count: 5000 },
      { ...FEW, runOnce: SLOW_PEERS.slice(1) },
    )
    print('An idle stream', 'Resident KB', idle('resident'), {
      ...LOWEST,
      chart: { [SUBSCRIBE]: 'Memory of an idle stream' },
    })
    const kept = await compare(
      [SUBSCRIBE, ...ALL_PEERS],
      { kind: 'kept', load: 'tokens', count: 500_000 },
      { times: 1 },
    )
    print('One kept token', 'Bytes', kept('bytes'), LOWEST)
  },

  async delay() {
    const results = await compare([SUBSCRIBE, ...ALL_PEERS], { kind: 'delay', count: 8000, warmUp: 5000 }, { times: 1 })
    print('From the write to the handler: the median', 'µs', results('median'), LOWEST)
    print('From the write to the handler: the 99th percentile', 'µs', results('p99'), LOWEST)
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
  if (positionals.length === 0) writeFileSync(pathTo('../docs/performance.svg'), drawChart(charted))
} finally {
  server.disconnect()
  rmSync(folder, { recursive: true })
}
