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

/** A peer's own loop, and what a user would write in place of `mapAsync`. */
export const COUNTERPARTS = {
  async 'eventsource-client for await'() {
    const { createEventSource } = await import('eventsource-client')
    return async (url, onData) => {
      for await (const event of createEventSource(url)) onData(event.data)
    }
  },
  async 'EventSourceParserStream for await'() {
    const { EventSourceParserStream } = await import('eventsource-parser/stream')
    return async (url, onData) => {
      const { body } = await fetch(url)
      const events = body.pipeThrough(new TextDecoderStream()).pipeThrough(new EventSourceParserStream())
      for await (const event of events) onData(event.data)
    }
  },
  async 'eventsource-client with mergeMap'() {
    const [{ createEventSource }, rx] = [await import('eventsource-client'), await import('rxjs')]
    return (url, onData) =>
      new rx.Observable((to) => void createEventSource({ url, onMessage: (event) => to.next(event) }))
        .pipe(rx.mergeMap(async ({ data }) => data, 16))
        .subscribe(onData)
  },
}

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

const PROMPT = { model: 'small', stream: true, messages: [{ role: 'user', content: 'Hello' }] }
const ASK = { method: 'POST', json: PROMPT, until: '[DONE]' }

/** Each returns the way to send a prompt, and to read the reply to its end. */
export const ASKERS = {
  async 'fetch with eventsource-parser'(origin) {
    const { createParser } = await import('eventsource-parser')
    return async (onData) => {
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(PROMPT) }
      const parser = createParser({ onEvent: ({ data }) => data === '[DONE]' || onData(data) })
      const decoder = new TextDecoder()
      for await (const chunk of (await fetch(`${origin}/reply`, init)).body)
        parser.feed(decoder.decode(chunk, { stream: true }))
    }
  },
  async 'shotgun-sse sse(url)'(origin) {
    const { sse } = await ours()
    return async (onData) => {
      for await (const { data } of sse(`${origin}/reply`, ASK)) onData(data)
    }
  },
  async 'shotgun-sse conn.sse'(origin) {
    const conn = await (await ours()).open(origin)
    return async (onData) => {
      for await (const { data } of conn.sse('/reply', ASK)) onData(data)
    }
  },
}
