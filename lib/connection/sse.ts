import { Feed } from '../rx/feed.js'
import { fromDelivery } from '../rx/from-delivery.js'
import type { SseEvent } from '../sse/fields.js'
import { configureStream, type StreamConfig } from '../stream/config.js'
import { FEED_CHECKS, type FeedOptions } from '../stream/options.js'
import { RunningStream } from '../stream/running-stream.js'
import { checkOptions } from '../util/checks.js'
import type { InContext } from '../util/runtime.js'
import type { Platform } from './client.js'
import { readUrl } from './location.js'
import type { CommonOptions } from './options.js'

/** Starts a stream on a connection of its own, which is closed afterwards. `rules` replace parts of its config. */
export function startAlone(
  platform: Platform,
  url: unknown,
  options: FeedOptions & CommonOptions,
  inContext: InContext,
  rules?: Partial<StreamConfig>,
): RunningStream {
  const location = readUrl(url, 'url')
  // For a spread V8 would make new hidden classes on each call: 20 KB of garbage in its old generation.
  checkOptions(options, Object.assign({}, platform.checks, FEED_CHECKS))
  // The request applies these, and must be the only one to: headers may be an iterator.
  const client = platform.createClient(location, { ...options, headers: undefined, basicAuth: undefined })
  const config = configureStream(
    client,
    { mode: 'sse', cold: true, method: options.method ?? 'GET', path: location.path },
    options,
  )
  return new RunningStream(client, Object.assign(config, rules), inContext).start()
}

export function feedAt(platform: Platform, url: string | URL, options: FeedOptions & CommonOptions): Feed<SseEvent> {
  return new Feed(fromDelivery((inContext) => startAlone(platform, url, options, inContext).delivery))
}
