import type { Body } from '../http/body.js'
import { aToken, type RequestHeaders } from '../http/headers.js'
import { EXCHANGE_CHECKS, type ExchangeOptions } from '../http/request.js'
import { REQUEST_CHECKS } from '../http/sync-request.js'
import type { StreamNotice } from '../notices.js'
import { aBoolean, aDelay, aFunction, aString, aTimeout, checkedOnUse, countFrom } from '../util/checks.js'
import { hasMethods, nested, oneOf, type Checks } from '../util/checks.js'
import type { Checkpoint } from '../delivery/checkpoint.js'
import type { QueueLimit } from '../delivery/delivery.js'
import type { BinaryEntry, EndEntry, SseEntry } from '../delivery/entries.js'
import type { Backoff, Reconnect } from './retry.js'

export interface AttemptInfo {
  /** Counts from 1 over the life of the stream. */
  attempt: number
  lastEventId: string
  /** What ended the attempt before, unless it ended cleanly. */
  error: Error | undefined
}

/** Applies to one attempt. Headers are merged over the stream's; changing to GET drops the body. */
export interface AttemptChanges {
  path?: string
  method?: string
  headers?: RequestHeaders
  body?: Body | null
}

export interface StreamOptions extends ExchangeOptions {
  /** For a GET in sse mode, the default is `'always'` from `sse()` and `'on-drop'` from `get()`. Else `'never'`. */
  reconnect?: Reconnect
  backoff?: Partial<Backoff>
  /** Retry a failed first attempt too. Default `false`, so that a wrong address is seen. */
  waitForServer?: boolean
  /** Where to start, unless the checkpoint has an id. */
  lastEventId?: string
  /** Runs before every attempt. With it, a 401 gets one more attempt. */
  beforeAttempt?: (info: AttemptInfo) => AttemptChanges | void | Promise<AttemptChanges | void>
  /** No bytes for so long is a drop. Off by default. */
  idleTimeout?: number
  /** No event for so long is a drop. Off by default. */
  eventTimeout?: number
  /** In bytes. Default 64 MiB. */
  maxEventSize?: number
  /** Past it the socket is paused. Default 10000 entries or 16 MiB. */
  queueLimit?: Partial<QueueLimit>
  /** On a clean end, deliver a last block that lacks its blank line. Default `false`. */
  flushOnEnd?: boolean
  /** Default `true`. */
  checkContentType?: boolean
  /** In sse mode only. */
  checkpoint?: Checkpoint
  onNotice?: (notice: StreamNotice) => unknown
}

/** For the observables that start on subscription. Their `timeout` defaults to 60000. */
export interface FeedOptions extends StreamOptions {
  /** Default `'GET'`. */
  method?: string
}

interface AsyncOptions<Entry> extends StreamOptions {
  async: true
  /** Gets every entry. A returned promise is awaited before the next call; a throw ends the stream. */
  handleEvent?: (entry: Entry) => unknown
}

export interface SseRequestOptions extends AsyncOptions<SseEntry | EndEntry<string>> {
  asyncMode: 'sse'
}

export interface BinaryRequestOptions extends AsyncOptions<BinaryEntry | EndEntry<Buffer>> {
  asyncMode?: 'binary'
}

const STREAM_CHECKS: Checks<StreamOptions> = {
  ...EXCHANGE_CHECKS,
  reconnect: oneOf('never', 'on-drop', 'always'),
  backoff: nested<Backoff>({ initial: aDelay, max: aTimeout, attempts: countFrom(0) }),
  waitForServer: aBoolean,
  lastEventId: aString,
  beforeAttempt: aFunction,
  idleTimeout: aTimeout,
  eventTimeout: aTimeout,
  maxEventSize: countFrom(1),
  queueLimit: nested<QueueLimit>({ entries: countFrom(1), bytes: countFrom(1) }),
  flushOnEnd: aBoolean,
  checkContentType: aBoolean,
  checkpoint: hasMethods('load', 'save'),
  onNotice: aFunction,
}

export const FEED_CHECKS: Checks<FeedOptions> = { ...STREAM_CHECKS, method: aToken }

export const ASYNC_CHECKS: Checks<SseRequestOptions & { maxBodySize: number }> = {
  ...STREAM_CHECKS,
  // Of no effect here, but one set of options may serve sync and async requests alike.
  maxBodySize: REQUEST_CHECKS.maxBodySize,
  async: aBoolean,
  asyncMode: oneOf('binary', 'sse'),
  handleEvent: aFunction,
}

export const CHANGE_CHECKS: Checks<AttemptChanges> = {
  path: aString,
  method: aToken,
  headers: checkedOnUse,
  body: checkedOnUse,
}
