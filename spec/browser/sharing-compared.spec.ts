// Each tab that shares has a twin that does not, on the same server. They have to see the same.
import { expect } from 'chai'
import fc from 'fast-check'
import { fakeClock } from '../support/helpers.js'
import { setUp } from '../support/tabs.js'

const skipsRepeats = { sequence: ({ id }, last) => (Number(id) > Number(last) ? 'next' : 'repeat') }
const inclusively = (id) => Math.max(id - 1, 0)

/**
 * A handover is a reconnect. Where that shows even without sharing, the server is `steady`: the holders stay and nothing is
 * cut. Tabs still change between responses there, which must not show.
 */
const SERVERS = {
  'resumes exactly': {},
  'resumes inclusively': { model: { resume: inclusively }, options: skipsRepeats },
  'replays everything': { model: { resume: () => 0 }, options: skipsRepeats },
  'begins with a snapshot': { model: { snapshot: 0 } },
  'begins with a slow snapshot': { model: { snapshot: 5000 } },
  'is quiet': { actions: ['open', 'close'] },
  'refuses or hangs now and then': { actions: ['refuse', 'hang', 'recover'], options: { timeout: 5000 } },
  'gives only some events an id': {
    steady: true,
    model: { block: (n) => `${n % 3 ? '' : `id: ${n}\n`}data: ${n}\n\n` },
    idAt: (n) => n - (n % 3),
  },
  'gives several events the same id': {
    steady: true,
    model: { block: (n) => `id: ${Math.ceil(n / 3)}\ndata: ${n}\n\n`, resume: (id) => 3 * id },
    idAt: (n) => Math.floor(n / 3),
  },
  'does not resume at all': { steady: true, startsNow: true, model: { resume: (_, last) => last } },
}

describe('tabs see the same with sharing as without, on a server that', () => {
  let clock
  beforeEach(() => (clock = fakeClock()))

  for (const [name, { model, options, steady, startsNow, actions = [], idAt = (n) => n }] of Object.entries(SERVERS)) {
    const usual = ['open', 'open', 'stall', 'go', ...(steady ? [] : ['close', 'crash', 'freeze', 'thaw', 'cut'])]
    const step = fc.record({
      action: fc.constantFrom(...usual, ...actions, ...(name === 'is quiet' ? [] : ['send', 'send', 'send'])),
      pick: fc.nat(40),
      wait: fc.constantFrom(...(startsNow ? [300, 4000] : [0, 5, 30, 300, 4000])),
    })

    it(name, async function () {
      this.timeout(300_000)
      const property = fc.asyncProperty(
        fc.nat(),
        fc.array(step, { maxLength: 20, size: 'max' }),
        async (seed, steps) => {
          const { server, follow, leader, pass, send, stopAll } = setUp(clock, { seed, ...model })
          let pairs = []
          function open(pick) {
            const lastEventId =
              pick % 2 === 0 && idAt(pick % (server.last + 1)) > 0 ? String(idAt(pick % (server.last + 1))) : undefined
            const given = { ...options, lastEventId, waitForServer: true, backoff: { max: 2000 } }
            pairs.push([follow(given), follow({ ...given, alone: true })])
          }
          try {
            send(6)
            for (const pick of [1, 6]) open(pick)
            await pass(300)
            for (const { action, pick, wait } of steps) {
              const pair =
                (pick % 3 === 0 && pairs.find(([shared]) => shared === leader())) || pairs[pick % pairs.length]
              if (action === 'send') send(pick % 8)
              else if (action === 'open') open(pick)
              else if (action === 'cut') [...server.responses].forEach(({ cut, dead }) => dead || cut())
              else if (action === 'refuse') server.status = 503
              else if (action === 'hang') server.hangs = true
              else if (action === 'recover') Object.assign(server, { status: 200, hangs: false })
              else if (action !== 'close' && action !== 'crash') pair.forEach((tab) => tab[action](pick % 2 === 0))
              else if (pairs.length > 1 && pair[0].tab.isRunning) {
                pair.forEach((tab) => tab[action === 'close' ? 'leave' : 'crash']())
                pairs = pairs.filter((other) => other !== pair)
              }
              await pass(wait)
            }
            Object.assign(server, { status: 200, hangs: false })
            for (const tab of pairs.flat()) tab.go(tab.thaw())
            await pass(20_000)
            // An event with a new id tells every tab its place.
            for (let count = 0; count < 3; count++) await pass(6000, send(1))

            for (const [shared, alone] of pairs) {
              // On a feed that starts at "now", a new tab is also given what the shared response has had before it came.
              const data = startsNow ? shared.data.slice(-alone.data.length) : shared.data
              expect([data, shared.error, new Set(shared.data).size]).to.deep.equal([
                alone.data,
                undefined,
                shared.data.length,
              ])
            }
            expect(server.responses.size - pairs.length, 'shared responses').to.equal(1)
          } finally {
            await pass(6000, stopAll())
          }
        },
      )
      await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 15) })
    })
  }
})
