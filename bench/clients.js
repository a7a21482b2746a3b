// Each entry loads a client, and returns the way to follow a URL with it. All run with their defaults.

const nextTurn = () => new Promise(setImmediate)
const ours = () => import('../dist/index.js')

const likeEventSource = (EventSource) => (url, onData) => {
  new EventSource(url).addEventListener('message', (event) => onData(event.data))
}

export const PEERS = {
  eventsource: async () => likeEventSource((await import('eventsource')).EventSource),
  async 'eventsource-client'() {
    const { createEventSource } = await import('eventsource-client')
    return (url, onData) => createEventSource({ url, onMessage: (event) => onData(event.data) })
  },
  'launchdarkly-eventsource': async () => likeEventSource((await import('launchdarkly-eventsource')).EventSource),
  async '@microsoft/fetch-event-source'() {
    // It is written for browsers.
    globalThis.window = globalThis
    globalThis.document = { removeEventListener() {} }
    const { fetchEventSource } = await import('@microsoft/fetch-event-source')
    return (url, onData) => fetchEventSource(url, { openWhenHidden: true, onmessage: (event) => onData(event.data) })
  },
  'undici EventSource': async () => likeEventSource((await import('undici')).EventSource),
}

/** These are several times slower on every flood, and so run only once. */
export const SLOW_PEERS = ['launchdarkly-eventsource', '@microsoft/fetch-event-source', 'undici EventSource']

const onOneConnection = (options) => async () => {
  const { open } = await ours()
  let opening
  return async (url, onData) => {
    const { origin, pathname, search } = new URL(url)
    const conn = await (opening ??= open(origin, options))
    conn.sse(pathname + search).subscribe((event) => onData(event.data))
  }
}

/** A call of `work` for each event, 16 at a time. With `keys`, events take turns among so many. */
const withMapAsync = (keyed) => async () => {
  const { mapAsync, sse } = await ours()
  return (url, onData) => {
    const keys = Number(new URL(url).searchParams.get('keys') ?? 1000)
    let count = 0
    const key = keyed ? () => count++ % keys : undefined
    sse(url)
      .pipe(mapAsync(async ({ data }) => data, { concurrency: 16, key }))
      .subscribe(onData)
  }
}

export const OURS = {
  async 'shotgun-sse subscribe'() {
    const { sse } = await ours()
    return (url, onData) => sse(url).subscribe((event) => onData(event.data))
  },
  async 'shotgun-sse for await'() {
    const { sse } = await ours()
    return async (url, onData) => {
      for await (const event of sse(url)) onData(event.data)
    }
  },
  async 'shotgun-sse events()'() {
    const { open } = await ours()
    return async (url, onData) => {
      const { origin, pathname, search } = new URL(url)
      const conn = await open(origin)
      await conn.get(pathname + search, { async: true, asyncMode: 'sse' })
      for (; ; await nextTurn()) {
        for (const { fin, event } of conn.events()) {
          if (fin) return
          onData(event.data)
        }
      }
    }
  },
  async 'shotgun-sse/web'() {
    const { sse } = await import('../dist/web/web.js')
    return (url, onData) => sse(url).subscribe((event) => onData(event.data))
  },
  async 'shotgun-sse pipe'() {
    const { batch, fileCheckpoint, mapAsync, parseJson, sse } = await ours()
    return (url, onData, folder) =>
      sse(url, { checkpoint: fileCheckpoint(`${folder}/${process.pid}.json`) })
        .pipe(
          parseJson(),
          batch({ size: 500, within: 100 }),
          mapAsync(async (events) => events.forEach(({ data }) => onData(data)), { concurrency: 4 }),
        )
        .subscribe()
  },
  'shotgun-sse mapAsync': withMapAsync(false),
  'shotgun-sse mapAsync with a key': withMapAsync(true),
  'shotgun-sse HTTP/1.1': onOneConnection({}),
  'shotgun-sse HTTP/2': onOneConnection({ protocols: ['h2'] }),
}

const ourRequester = (options) => async (origin) => {
  const conn = await (await ours()).open(origin, options)
  return async () => (await conn.get('/small')).text()
}

/** Each returns the way to make one small request and read its body. */
export const REQUESTERS = {
  async 'undici Pool'(origin) {
    const pool = new (await import('undici')).Pool(origin)
    return async () => (await pool.request({ method: 'GET', path: '/small' })).body.text()
  },
  'shotgun-sse HTTP/1.1': ourRequester({}),
  'shotgun-sse HTTP/2, one socket': ourRequester({ protocols: ['h2'], pool: { maxConnections: 1 } }),
}
