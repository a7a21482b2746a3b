// What every runtime is asked to do. Each takes the package's exports, the URL of server.ts and connection options.

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay))

export const SCENARIOS = {
  async resume({ sse, batch, mapAsync, memoryCheckpoint, parseJson }, url, options) {
    const checkpoint = memoryCheckpoint()
    const numbers = []
    const events = sse(`${url}/cuts`, { ...options, checkpoint, backoff: { initial: 1, max: 10 }, waitForServer: true })
    for await (const some of events.pipe(
      parseJson(),
      batch({ size: 7 }),
      mapAsync((some) => sleep(1).then(() => some)),
    )) {
      numbers.push(...some.map(({ data }) => data.number))
    }
    return {
      count: numbers.length,
      inOrder: numbers.every((number, at) => number === at + 1),
      saved: await checkpoint.load(),
    }
  },

  async backpressure({ open }, url, options) {
    const conn = await open(url, options)
    let [count, sentMeanwhile] = [0, undefined]
    for await (const event of conn.sse('/flood', { reconnect: 'never', queueLimit: { bytes: 1 << 20 } })) {
      if (event && count++ === 0) sentMeanwhile = (await conn.get('/stalled', { timeout: 60_000 })).json()
    }
    await conn.close()
    return { count, slowed: sentMeanwhile < count * 0.75 }
  },

  async post({ sse }, url, options) {
    const texts = []
    for await (const { data } of sse(`${url}/echo`, { ...options, method: 'POST', json: ['é', '😀'], until: '[DONE]' }))
      texts.push(data)
    return texts
  },

  async large({ open }, url, options) {
    const conn = await open(url, { ...options, timeout: 60_000 })
    const { body } = await conn.post('/mirror', new Uint8Array(5 << 20).fill(7))
    await conn.close()
    return { size: body.length, intact: body.every((byte) => byte === 7), type: body.constructor.name }
  },

  async unicodeId({ sse }, url, options) {
    const ids = []
    for await (const { id } of sse(`${url}/unicode`, { ...options, backoff: { initial: 1 } }))
      if (ids.push(id) === 2) break
    return ids
  },

  /** It leaves its connection open, which must not keep a process alive. */
  async idle({ open }, url, options) {
    return (await (await open(url, options)).post('/mirror', 'a')).text()
  },

  eventSource({ EventSource }, url, options) {
    const source = new EventSource(`${url}/cuts`, options)
    let count = 0
    source.onmessage = () => count++
    return new Promise(
      (resolve) => (source.onerror = ({ code }) => source.readyState === 2 && resolve({ count, code })),
    )
  },
}
