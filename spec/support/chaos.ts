import { feed, reset } from './servers.js'

/** A small seeded generator (Park and Miller's), giving numbers from 0 to 1. */
export function seededRandom(seed) {
  let state = (seed % 2_147_483_646) + 1
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647
}

export const dataFor = (number) => `é${number}\n😀`

function blockFor(number) {
  const end = ['\n', '\r\n', '\r'][number % 3]
  return `${number % 7 ? '' : `: hi${end}`}id: ${number}${end}data: é${number}${end}data: 😀${end}${end}`
}

/** A feed of `total` events in which every response ends in some fault. */
export async function serveChaos(transport, { seed, total, eventsPerFault }) {
  const random = seededRandom(seed)
  const faults = { cut: 0, reset: 0, stall: 0, end: 0, unavailable: 0, restart: 0 }
  const kinds = Object.keys(faults)
  let restarting = Promise.resolve()

  const server = await transport.serve((request, response) => {
    server.requests.length = 0
    const after = Number(request.headers['last-event-id'] ?? 0)
    if (after >= total) return response.writeHead(204).end()
    const kind = kinds[Math.floor(random() * kinds.length)]
    faults[kind]++
    if (kind === 'unavailable') return response.writeHead(503).end('later')

    const count = Math.min(total - after, 1 + Math.floor(random() * 2 * eventsPerFault))
    const blocks = Array.from({ length: count + 1 }, (_, index) => Buffer.from(blockFor(after + index + 1)))
    // The block after the last is cut at a random byte, short of the line ending that would close it.
    blocks[count] = blocks[count].subarray(0, Math.floor(random() * (blocks[count].length - 2)))
    const bytes = Buffer.concat(blocks)
    const split = Math.floor(random() * bytes.length)
    feed(response, bytes.subarray(0, split)).write(bytes.subarray(split), () => {
      if (kind === 'end') response.end()
      else if (kind === 'cut') void (response.stream ?? response).destroy()
      else if (kind === 'reset') for (const socket of server.sockets) reset(socket)
      else if (kind === 'restart') restarting = restarting.then(server.stop).then(server.start)
    })
  })
  return Object.assign(server, { faults, settled: () => restarting })
}
