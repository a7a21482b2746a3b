import { subscribe } from '../../lib/browser/sharing/shared-fetch.js'
import { sse } from '../../lib/web.js'
import { modelBrowser } from './browser-model.js'
import { seededRandom } from './chaos.js'
import { afterTest } from './cleanup.js'
import { upTo } from './helpers.js'

export const URL = 'http://127.0.0.1:1/feed'

/**
 * A server that resumes by id, and a browser whose tabs follow it. With no id it starts at the first event, or `live`.
 * `resume(id, last)` gives the event to start after instead, and `snapshot` is the delay of one for a request with no id.
 */
export function setUp(
  clock,
  {
    seed = 1,
    block = (id) => `id: ${id}\ndata: ${id}\n\n`,
    live = false,
    resume = undefined,
    snapshot = undefined,
  } = {},
) {
  const random = seededRandom(seed)
  const server = { last: 0, responses: new Set(), requests: [], status: 200 }

  async function answer(tab, url, { headers, signal }) {
    const id = new Headers(headers).get('last-event-id') ?? new globalThis.URL(url).searchParams.get('after')
    server.requests.push(id)
    await new Promise((resolve) => tab.later(resolve))
    signal.throwIfAborted()
    if (server.hangs) await new Promise((_, reject) => signal.addEventListener('abort', reject))
    if (server.status !== 200) return new Response('no', { status: server.status, headers: server.headers })
    const response = {
      tab,
      sent: resume?.(id, server.last) ?? Number(id ?? (live ? server.last : 0)),
      rest: '',
      wake() {},
    }
    if (snapshot !== undefined && id === null) {
      const text = `event: snapshot\nid: ${server.last}\ndata: ${server.last}\n\n`
      Object.assign(response, { sent: server.last, isLoading: true })
      setTimeout(() => response.wake(Object.assign(response, { rest: text, isLoading: false })), snapshot)
    }
    const body = new ReadableStream(
      {
        start: (controller) => void (response.controller = controller),
        async pull(controller) {
          while (response.dead || response.isLoading || (!response.rest && response.sent === server.last)) {
            await new Promise((resolve) => (response.wake = resolve))
          }
          for (let count = 0; count < 5 && response.sent < server.last; count++) response.rest += block(++response.sent)
          const length = random() < 0.3 ? Math.ceil(random() * response.rest.length) : Infinity
          controller.enqueue(Buffer.from(response.rest.slice(0, length)))
          response.rest = response.rest.slice(length)
        },
      },
      { highWaterMark: 0 },
    )
    response.cut = () => server.responses.delete(response) && response.controller.error(new TypeError('cut'))
    server.responses.add(response)
    signal.addEventListener('abort', response.cut)
    return new Response(body, { headers: { 'content-type': 'text/event-stream', 'x-a': '1' } })
  }

  const browser = modelBrowser(answer, random)
  const readers = []
  const responsesOf = (tab) => [...server.responses].filter((response) => response.tab === tab)

  function follow({ alone, ...options } = {}) {
    const [tab, abort] = [browser.openTab(), new AbortController()]
    const reader = { tab, data: [], notices: [], wait: undefined, leave: () => abort.abort() }
    const events = sse(URL, {
      fetch: (url, init) => (alone ? tab.fetch(url, init) : subscribe(tab, 'name', url, init)),
      signal: abort.signal,
      queueLimit: { entries: 4 },
      // A model's freeze does not stop the stream's own timers.
      timeout: Infinity,
      onNotice: (notice) => reader.notices.push(notice),
      ...options,
    })
    reader.ended = (async () => {
      for await (const { event, data } of events) {
        reader.data.push(...(event === 'snapshot' ? upTo(Number(data)) : [Number.parseInt(data)]))
        await reader.wait
      }
    })().catch((error) => (reader.error = error))
    return Object.assign(reader, {
      count: (type) => reader.notices.filter((notice) => notice.type === type).length,
      stall: () => (reader.wait ??= new Promise((resolve) => (reader.onGo = resolve))),
      go: () => reader.onGo?.((reader.wait = undefined)),
      crash() {
        tab.crash()
        reader.leave()
      },
      /** As in Chromium, its responses never go on. */
      freeze(answers) {
        tab.freeze(answers)
        for (const response of responsesOf(tab)) response.dead = true
      },
      thaw() {
        tab.thaw()
        // The stream would notice by their silence.
        for (const response of responsesOf(tab)) if (response.dead) response.cut()
      },
      index: readers.push(reader),
    })
  }

  const stopAll = () => readers.forEach((reader) => (reader.go(), reader.leave()))
  afterTest(stopAll)
  return {
    server,
    browser,
    readers,
    follow,
    stopAll,
    leader: () => readers.find(({ tab }) => tab === browser.leader()),
    pass: (time) => clock.tickAsync(time),
    send(count) {
      server.last += count
      for (const response of server.responses) response.wake()
    },
    comment() {
      for (const response of server.responses) response.wake((response.rest += ': beat\n'))
    },
  }
}
