import { expect } from 'chai'
import { dataFor, serveChaos } from '../support/chaos.js'
import { CONSUMERS } from '../support/consumers.js'
import { range } from '../support/helpers.js'
import { overEachTransport } from '../support/servers.js'

const TOTAL = 2000

overEachTransport('a server that cuts, stalls, refuses and restarts', (transport) => {
  for (const [index, [name, consume]] of Object.entries(CONSUMERS).entries()) {
    it(`cannot make ${name} lose, repeat or reorder an event`, async () => {
      const seed = Number(process.env.SEED ?? 77_000) + index
      const server = await serveChaos(transport, { seed, total: TOTAL, eventsPerFault: 50 })
      const events = []
      await consume(await server.connect(), (event) => events.push(event))
      await server.settled()
      expect(events).to.deep.equal(range(1, TOTAL).map((id) => ({ event: 'message', data: dataFor(id), id })))
      expect(Math.min(...Object.values(server.faults))).to.be.above(0)
    })
  }
})
