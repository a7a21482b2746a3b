import { hasCode, ShotgunError, toError } from '../../errors.js'
import { STREAM_STATE, type Fetch, type StreamState } from '../../http/transport.js'
import { DEFAULT_MAX_EVENT_SIZE } from '../../sse/framer.js'
import { toBytes } from '../../util/bytes.js'
import { aName } from '../../util/checks.js'
import { browser } from '../../util/globals.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { globalFetch } from '../global-fetch.js'
import { nextTask } from '../next-task.js'
import { PageWatcher } from '../page-watcher.js'
import { asksForEvents, identify } from './feed-request.js'
import type { Ending, Head } from './messages.js'
import { Subscriber } from './subscriber.js'
import type { BareChannel, Tab } from './tab.js'

/**
 * Gives a function for the `fetch` option. Tabs and workers that give the same name, and ask for the same URL, share one
 * request for an event stream. They are taken to have the same rights, so the name should say whose feed it is.
 * Any other request goes straight to `fetch`, and so do all where Web Locks or channels are missing or refused.
 */
export function sharedFetch(name: string): Fetch {
  aName(name, 'The name of a sharedFetch')
  return async (url, init = {}) => {
    const locks = browser.navigator?.locks as Tab['locks'] | undefined
    if (!locks || !asksForEvents(init) || !hasChannels()) return globalFetch()(url, init)
    const tab: Tab = {
      locks,
      fetch: (url, init) => fetch(url, init),
      openChannel: (name) => new BroadcastChannel(name) as unknown as BareChannel,
      startTimer(delay, callback) {
        // In a tab that has long been hidden, Chromium runs a timer that a timer has set only once a minute.
        let wanted: (() => void) | undefined = callback
        const timer = setTimeout(() => nextTask(() => wanted?.()), delay)
        return () => {
          wanted = undefined
          clearTimeout(timer)
        }
      },
    }
    return subscribe(tab, name, url, init)
  }
}

/** Firefox throws where cookies are blocked. */
function hasChannels(): boolean {
  try {
    new BroadcastChannel('shotgun-sse').close()
    return true
  } catch {
    return false
  }
}

/** Resolves to a response whose body is what a subscriber gets. */
export function subscribe(
  tab: Tab,
  name: string,
  url: string,
  init: RequestInit & { [STREAM_STATE]?: StreamState },
): Promise<Response> {
  const { signal, [STREAM_STATE]: state } = init
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    let body!: ReadableStreamDefaultController<Uint8Array>
    /** A failure that waits for the text before it to be read, since a stream that fails discards what it has. */
    let failure: Error | undefined
    const stream = new ReadableStream<Uint8Array>(
      {
        start: (controller) => void (body = controller),
        pull: () => (failure ? body.error(failure) : subscriber.want()),
        cancel: () => leave(),
      },
      { highWaterMark: 0 },
    )

    const subscriber = new Subscriber(tab, {
      ...identify(name, url, init, state?.idParam),
      stream: state,
      send: async (signal) => tab.fetch(url, { ...init, signal }),
      onUnshared(outcome, controller) {
        stopWatching()
        signal?.addEventListener('abort', () => controller.abort(signal.reason), { once: true })
        resolve(outcome)
      },
      onHead(head) {
        // The blank line keeps the first block from being taken for the start of the stream, with a byte-order mark.
        body.enqueue(toBytes(head.retry === undefined ? '\n' : `retry: ${Math.min(head.retry, LONGEST_DELAY)}\n\n`))
        resolve(responseOf(head, stream))
      },
      onText: (text) => body.enqueue(toBytes(text)),
      onEnding(ending) {
        stopWatching()
        if (ending === 'handover') {
          if (state) state.isHandover = true
        } else if (ending.tail) body.enqueue(toBytes(ending.tail))
        const kind = ending === 'handover' ? 'drop' : ending.kind
        if (kind === 'end') return body.close()
        reject((failure = errorOf(kind)))
        if (body.desiredSize === 0) body.error(failure)
      },
    })

    function leave(error?: Error): void {
      stopWatching()
      subscriber.close(hasCode(error, 'idle_timeout') || hasCode(error, 'dropped'))
      if (error === undefined) return
      body.error(error)
      reject(error)
    }

    const onAbort = (): void => leave(toError(signal!.reason))
    // A frozen page would keep the lock, and a message would put one out of the back/forward cache.
    const page = PageWatcher.start({ onPageChange: () => page?.away && leave(errorOf('drop')) })
    const stopWatching = (): void => {
      page?.stop()
      signal?.removeEventListener('abort', onAbort)
    }
    signal?.addEventListener('abort', onAbort)
  })
}

function responseOf({ url, headers }: Head, body: ReadableStream<Uint8Array>): Response {
  return Object.defineProperty(new Response(body, { headers }), 'url', { value: url })
}

function errorOf(kind: Ending['kind']): Error {
  if (kind === 'drop') return new TypeError('The shared response was lost')
  return new ShotgunError(
    'too_large',
    `An event is larger than ${DEFAULT_MAX_EVENT_SIZE} bytes, the most that sharedFetch takes`,
  )
}
