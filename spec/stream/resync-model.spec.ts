import { isDeepStrictEqual } from 'node:util'
import { expect } from 'chai'
import fc from 'fast-check'
import { batch, mapAsync, parseJson, sse } from '../../lib/index.js'
import { cleanUp } from '../support/cleanup.js'
import { gate, turns, until } from '../support/helpers.js'
import { copyOptions } from '../support/table-client.js'
import { serveTable } from '../support/table.js'

const kind = fc
  .record({ ids: fc.boolean(), refuses: fc.boolean(), inclusive: fc.boolean(), usesCursor: fc.boolean() })
  .map((each) => ({ ...each, usesCursor: each.ids && each.usesCursor }))
const step = fc.record({
  action: fc.constantFrom('change', 'change', 'change', 'burst', 'cut', 'forget', 'restart', 'kill'),
  wait: fc.constantFrom(0, 1, 3, 10, 60),
})

/** A run of the client. From its kill on, nothing that it writes or saves lands. */
function startClient(url, kind, disk) {
  let alive = true
  const write = (change) => turns(2).then(() => (alive ? change() : gate().opened))
  const checkpoint = { load: async () => disk.id, save: (id) => turns(1).then(() => void (alive && (disk.id = id))) }
  const options = copyOptions(url, kind, (table) => write(() => (disk.copy = table)))
  const subscription = sse(url, { ...options, checkpoint, queueLimit: { entries: 4 } })
    .pipe(
      parseJson(),
      batch({ size: 3, within: 1 }),
      mapAsync((events) => write(() => events.forEach(({ data: [key, value] }) => (disk.copy[key] = value)))),
    )
    .subscribe({ error: (error) => (disk.error = error) })
  return () => subscription.unsubscribe((alive = false))
}

describe('a copy that is kept with sequence and resync', () => {
  it("ends equal to the server's table, through cuts, forgotten history, new ids and kills", async function () {
    this.timeout(240_000)
    const property = fc.asyncProperty(kind, fc.array(step, { maxLength: 25, size: 'max' }), async (kind, steps) => {
      const [server, disk] = [await serveTable(kind), { copy: {} }]
      let [kill, count] = [startClient(server.url, kind, disk), 0]
      const change = () => server.change(count++ % 3 === 0 ? 'often' : `key ${count}`)
      try {
        for (const { action, wait } of steps) {
          if (action === 'change' || action === 'burst') for (let left = action === 'burst' ? 9 : 1; left--;) change()
          else if (action === 'kill') kill = startClient(server.url, kind, disk, kill())
          else server[action]()
          await turns(wait)
        }
        // A gap that no refusal tells of shows only in the next event.
        await until(async () => {
          change()
          await turns(100)
          return disk.error || isDeepStrictEqual(disk.copy, server.table)
        })
        expect(disk.error).to.equal(undefined)
      } finally {
        kill()
        await cleanUp()
      }
    })
    await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 100) })
  })
})
