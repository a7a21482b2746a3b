import { gzipSync } from 'node:zlib'
import { expect } from 'chai'
import { collect, dataOf, failure, fakeClock, turns, until, watch } from '../support/helpers.js'
import { feed, overEachTransport } from '../support/servers.js'

overEachTransport('a process that has stood still', (transport) => {
  /** Makes the clock jump, and fires the timers that are due before any socket is read. */
  async function setUp(call) {
    let response
    const { conn } = await transport.setUp((_, given) => (response = given))
    const clock = fakeClock()
    const outcome = call(conn)
    await until(() => response)
    return { response, outcome, clock, standStill: () => clock.jump(60_000) }
  }

  it('has no timeout for a response that came in time', async () => {
    const { response, outcome, standStill } = await setUp((conn) => conn.get('/', { timeout: 100 }))
    response.end('in time')
    standStill()
    expect((await outcome).text()).to.equal('in time')
  })

  it('has no timeout for the head of a stream that came in time', async () => {
    const { response, outcome, standStill } = await setUp((conn) => collect(conn.sse('/', { timeout: 100 }), 1))
    feed(response, 'data: a\n\n')
    standStill()
    expect(dataOf(await outcome)).to.deep.equal(['a'])
  })

  it('has no timeout for an event that came in time, and takes some turns to decode', async () => {
    let isOpen
    const options = { eventTimeout: 100, reconnect: 'never', onNotice: () => (isOpen = true) }
    const { response, outcome, standStill } = await setUp((conn) => watch(conn.sse('/', options)))
    feed(response, '', { 'content-encoding': 'gzip' })
    await until(() => isOpen)
    response.write(gzipSync('data: a\n\n'))
    standStill()
    await until(() => outcome.items.length > 0 || outcome.error)
    expect(outcome.error).to.equal(undefined)
  })

  it('has the timeout a second later if nothing came', async () => {
    const { outcome, clock, standStill } = await setUp((conn) => failure(conn.get('/', { timeout: 100 }), 'timeout'))
    standStill()
    await turns()
    clock.tick(1000)
    await outcome
  })
})
