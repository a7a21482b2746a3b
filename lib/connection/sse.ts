import { Feed } from '../rx/feed.js'
import { fromDelivery } from '../rx/from-delivery.js'
import type { SseEvent } from '../sse/fields.js'
import { configureStream, type Rules } from '../stream/config.js'
import { FEED_CHECKS, type FeedOptions } from '../stream/options.js'
import { RunningStream } from '../stream/running-stream.js'
import { checkOptions } from '../util/checks.js'
import type { InContext } from '../util/runtime.js'
import type { Platform } from './client.js'
import { readUrl } from './location.js'
import type { CommonOptions } from './options.js'

/** Starts a stream on a client of its own, which gives up its sockets afterwards. The options must have been checked. */
export function startAlone(
  platform: Platform,
  url: unknown,
  options: FeedOptions & CommonOptions,
  inContext: InContext,
  rules?: Rules,
): RunningStream {
  const location = readUrl(url, 'url')
  const { path } = location
  // The request applies these, and must be the only one to: headers may be an iterator.
  const client = platform.createClient(location, { ...options, headers: undefined, basicAuth: undefined }, true)
  const config = configureStream(
    client,
    { mode: 'sse', cold: true, method: options.method ?? 'GET', path, rules },
    options,
  )
  const stream = new RunningStream(client, config, inContext)
  // Not at once, as an upload may outlast its response.
  stream.onLastAttempt = () => client.tasks.windDown(() => void client.sockets?.close())
  return stream.start()
}

/** What `sse` does on every platform. */
export function feedAt(platform: Platform, url: string | URL, options: FeedOptions & CommonOptions): Feed<SseEvent> {
  return new Feed(
    fromDelivery((inContext) => {
      checkOptions(options, { ...platform.checks, ...FEED_CHECKS })
      return startAlone(platform, url, options, inContext).delivery
    }),
  )
}
