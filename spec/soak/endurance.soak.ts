import { setTimeout as sleep } from 'node:timers/promises'
import { constants, deflateRawSync, gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { serveChaos } from '../support/chaos.js'
import { CONSUMERS } from '../support/consumers.js'
import { until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { feed, flood, H2C, HTTP1, numbered, overEachTransport } from '../support/servers.js'

const TOTAL = 1_000_000
const print = (line) => console.log(`      ${line}`)

function startClient(transport, { url }, job) {
  const env = { NODE_OPTIONS: '--max-old-space-size=256' }
  const program = startScript('spec/soak/client.ts', [JSON.stringify({ url, options: transport.options, ...job })], {
    env,
  })
  const result = program.exited.then(({ status, stdout, stderr }) => {
    expect(status, stderr).to.equal(0)
    return JSON.parse(stdout)
  })
  return { child: program.child, result }
}

overEachTransport(
  'in a 256 MiB heap',
  (transport) => {
    for (const [index, consumer] of Object.keys(CONSUMERS).entries()) {
      it(`${consumer} gets a million events through a thousand faults, in flat memory`, async () => {
        const seed = Number(process.env.SEED ?? 31_000) + index
        const server = await serveChaos(transport, { seed, total: TOTAL, eventsPerFault: 900 })
        const { heap, rss, ...errors } = await startClient(transport, server, { job: 'chaos', consumer, total: TOTAL })
          .result
        await server.settled()
        const faults = Object.values(server.faults).reduce((sum, count) => sum + count)
        print(
          `${faults} faults: ${errors.lost} lost, ${errors.duplicates} duplicated, ${errors.disordered} out of order`,
        )
        print(`MiB at each 200,000 events: live ${heap.join(' ')}; resident ${rss.join(' ')}`)
        expect(faults).to.be.at.least(1000)
        expect(errors).to.deep.equal({ lost: 0, duplicates: 0, disordered: 0, corrupt: 0 })
        expect(heap.at(-1) - heap[0]).to.be.below(3)
      })
    }

    it('mapAsync takes a million events over 100,000 keys, in order and in flat memory', async () => {
      const server = await transport.serve((_, response) =>
        flood(feed(response), (index) => numbered(100 * index + 1, 100 * index + 100), TOTAL / 100),
      )
      const { heap, ...result } = await startClient(transport, server, { job: 'keys', total: TOTAL, keys: 100_000 })
        .result
      print(`MiB of heap at each 200,000 events: ${heap.join(' ')}`)
      expect(result).to.deep.equal({ handled: TOTAL, disordered: 0, saved: String(TOTAL) })
      // What is queued at the moment moves it by up to 15 MiB. Keys that stayed, at 1 KB each, would add 80.
      expect(Math.max(...heap) - heap[0]).to.be.below(20)
    })

    const EVENTS = { '200 B': 'x'.repeat(200), '2 KB non-ASCII': `€${'x'.repeat(2000)}`, '1 MiB': 'x'.repeat(1 << 20) }
    for (const [name, data, piped] of Object.entries(EVENTS).flatMap((each) => [each, [...each, true]])) {
      it(`a stalled ${piped ? 'pipe' : 'loop'} of 2 GB in ${name} events grows by under 64 MiB, then gets them all`, async () => {
        const perChunk = Math.ceil(65_536 / data.length)
        const chunk = Buffer.from(`data: ${data}\n\n`.repeat(perChunk))
        const chunks = Math.ceil(2e9 / chunk.length)
        let progress
        const server = await transport.serve((request, response) => {
          if (request.url === '/warm-up') response.end()
          else progress = flood(feed(response), () => chunk, chunks)
        })
        const client = startClient(transport, server, { job: 'stall', piped })
        await until(() => progress)
        for (let last; last !== progress.sent; await sleep(1000)) last = progress.sent
        client.child.stdin.write('go')
        const { rise, events } = await client.result
        print(`resident memory rose by ${rise} MiB`)
        expect(rise).to.be.below(64)
        expect(events).to.equal(chunks * perChunk)
      })
    }

    const letters = Buffer.alloc(1 << 20, 'x')
    const lines = Buffer.from('data:\n'.repeat(10_000))
    const flush = { finishFlush: constants.Z_FULL_FLUSH }
    const [gzipStart, gzipMore] = [gzipSync('data: ', flush), deflateRawSync(letters, flush)]
    const bomb = (response) => flood(feed(response, gzipStart, { 'content-encoding': 'gzip' }), () => gzipMore, 100_000)
    const ENDLESS = [
      ['a line that never ends', (response) => flood(feed(response, 'data: '), () => letters, 100_000)],
      ['an event of short lines that never ends', (response) => flood(feed(response), () => lines, 100_000)],
      ['a gzip stream that expands without end', bomb],
      ['a gzip sync body that expands without end', bomb, true],
    ]
    for (const [name, send, sync] of ENDLESS) {
      it(`${name} is refused`, async () => {
        const server = await transport.serve((_, response) => send(response))
        const { code, milliseconds } = await startClient(transport, server, { job: 'refuse', sync }).result
        print(`${code} after ${milliseconds} ms`)
        expect([code, server.requests.length]).to.deep.equal(['too_large', 1])
      })
    }
  },
  [HTTP1, H2C],
)
