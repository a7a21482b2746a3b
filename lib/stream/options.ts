import type { Bytes } from '#runtime'
import type { Checkpoint } from '../delivery/checkpoint.js'
import type { QueueLimit } from '../delivery/delivery.js'
import type { BinaryEntry, EndEntry, SseEntry } from '../delivery/entries.js'
import type { Body } from '../http/body.js'
import { aToken, type RequestHeaders } from '../http/headers.js'
import { BASE_REQUEST_CHECKS, type BaseRequestOptions } from '../http/request.js'
import type { StreamNotice } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import {
  aBoolean,
  aDelay,
  aFunction,
  aName,
  aSignal,
  aString,
  aTimeout,
  checkedOnUse,
  countFrom,
} from '../util/checks.js'
import { hasMethods, must, nested, oneOf, type Checks } from '../util/checks.js'
import type { Backoff, Reconnect } from './retry.js'
import type { Sequence } from './sequence.js'

/** Why `resync` is called. */
export interface Gap {
  /**
   * - `'start'`, `'no_id'`: the first response, or a later one, has opened, and the stream had no id.
   * - `'sequence'`: that option has found a gap before `event`.
   * - `'refused'`: the server has refused the id, with `error`, and a response has opened without it.
   */
  reason: 'start' | 'no_id' | 'sequence' | 'refused'
  /** The last event id before the gap, or `''`. */
  lastEventId: string
  event?: SseEvent
  error?: Error
}

export interface RetryInfo {
  /** What ended the attempt, unless it ended cleanly. `code` and `statusCode` are those of a `ShotgunError`. */
  error: (Error & { code?: string; statusCode?: number }) | undefined
  attempt: number
}

export interface AttemptInfo {
  /** Counts from 1 over the life of the stream. */
  attempt: number
  /** The id that the attempt will resume after, or `''`. */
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

export interface StreamOptions extends BaseRequestOptions {
  /** A label for the stream, in its notices and in `activeStreams()`. Default: none. */
  name?: string
  /**
   * `'on-drop'` reconnects after a failure, and `'always'` after a clean end too. For a GET in sse mode, the default
   * is `'always'` from `sse()` and `'on-drop'` from `get()`. Otherwise it is `'never'`.
   */
  reconnect?: Reconnect
  /** The delay before a retry, and how many to make. Default `{ initial: 1000, max: 30000, attempts: Infinity }`. */
  backoff?: Partial<Backoff>
  /** Retry a failed first attempt too. Default `false`, so that a wrong address is seen. */
  waitForServer?: boolean
  /** The id to start after, unless the checkpoint has one. Default: none is sent. */
  lastEventId?: string
  /**
   * For a feed whose cursor is in its data. A string becomes the event's `id` and the last event id, as an `id:` line
   * would have. A throw ends the stream before that event. Default: only `id:` lines count.
   */
  idOf?: (event: SseEvent) => string | undefined
  /** Send the last event id in this query parameter, in place of any that the URL has. Default: as `Last-Event-ID`. */
  idParam?: string
  /**
   * Stops gently. The request ends and no more work begins, running work finishes, the checkpoint is saved, and the stream
   * completes. What was not done comes again on the next run. Default: none.
   */
  stopSignal?: AbortSignal
  /** Runs before every attempt, and may change it. With it, a 401 gets one more attempt. Default: none. */
  beforeAttempt?: (info: AttemptInfo) => AttemptChanges | void | Promise<AttemptChanges | void>
  /**
   * Whether to make another attempt, after `backoff`. With `'resync'` it goes without the id, and `resync` is called.
   * `undefined`, like the default, leaves it to the usual rules.
   */
  shouldRetry?: (info: RetryInfo) => boolean | 'resync' | undefined | PromiseLike<boolean | 'resync' | undefined>
  /**
   * Judges each event that has an id of its own. A repeat is left out. A gap calls `resync`, or is a `gap` error.
   * `'consecutive'` is for ids that count up by one. Default: every event is delivered.
   */
  sequence?: Sequence
  /**
   * Loads the state that missed events would have made: at a start with no id, and at each gap. No event is under way
   * meanwhile. If it returns an id, the stream asks again from there. `signal` aborts when the stream ends. Default: none.
   */
  resync?: (gap: Gap, signal: AbortSignal) => string | void | PromiseLike<string | void>
  /**
   * The last event: the one with this data, which is not delivered, or the first for which this is true, which is.
   * A response that ends before it is `dropped`. Default: no event is the last.
   * @example until: '[DONE]'
   */
  until?: string | ((event: SseEvent) => boolean)
  /** Also accept an `application/json` reply, as one `message` event. Default `false`. */
  acceptJson?: boolean
  /** No bytes for so long is a drop. Off by default. */
  idleTimeout?: number
  /** No event for so long is a drop. Off by default. */
  eventTimeout?: number
  /**
   * The longest wait from a response's head to its first event. Meanwhile it stands in for `idleTimeout` and
   * `eventTimeout`. Off by default.
   */
  firstEventTimeout?: number
  /** A block with an `event:` line and no data is an event whose `data` is `''`. Default `false`: an `ignored` notice. */
  emptyEvents?: boolean
  /** A stream that can reconnect gives up its request once the page has been hidden so long. Off by default. */
  hiddenTimeout?: number
  /** The largest event, in bytes. A larger one is a `too_large` error. Default 64 MiB. */
  maxEventSize?: number
  /** Of events that are queued or not yet done. Past it the socket is paused. Default 10000 entries or 16 MiB. */
  queueLimit?: Partial<QueueLimit>
  /** On a clean end, deliver a last block that lacks its blank line. Default `false`. */
  flushOnEnd?: boolean
  /** With `false`, a reply of any content type is read as events. Default `true`. */
  checkContentType?: boolean
  /** Keeps the id up to which every event is done, for the next run. In sse mode only. Default: none. */
  checkpoint?: Checkpoint
  /** Hears of this stream's attempts, retries, comments and pauses. Default: none. */
  onNotice?: (notice: StreamNotice) => unknown
}

/** For the observables that start on subscription. Their `timeout` defaults to 60000. */
export interface FeedOptions extends StreamOptions {
  /** The request's method. Default `'GET'`. */
  method?: string
}

interface AsyncOptions<Entry> extends StreamOptions {
  /** Resolve to a `Stream` once the headers have come. Default `false`, which waits for the whole response. */
  async: true
  /**
   * Gets every entry. A returned promise is awaited before the next call, and a throw ends the stream. Default:
   * entries go to observers, or else to `events()`.
   */
  handleEvent?: (entry: Entry) => unknown
}

export interface SseRequestOptions extends AsyncOptions<SseEntry | EndEntry<string>> {
  /** Read the body as events. Default `'binary'`. */
  asyncMode: 'sse'
}

export interface BinaryRequestOptions extends AsyncOptions<BinaryEntry | EndEntry<Bytes>> {
  /** Read the body as chunks of bytes, which is the default. */
  asyncMode?: 'binary'
}

export const STREAM_CHECKS: Checks<StreamOptions> = {
  ...BASE_REQUEST_CHECKS,
  name: aString,
  reconnect: oneOf('never', 'on-drop', 'always'),
  backoff: nested<Backoff>({ initial: aDelay, max: aTimeout, attempts: countFrom(0), resetAfter: aDelay }),
  waitForServer: aBoolean,
  lastEventId: aString,
  idOf: aFunction,
  idParam: aName,
  stopSignal: aSignal,
  beforeAttempt: aFunction,
  shouldRetry: aFunction,
  sequence: must("'consecutive' or a function", (value) => value === 'consecutive' || typeof value === 'function'),
  resync: aFunction,
  until: must('a string or a function', (value) => typeof value === 'string' || typeof value === 'function'),
  acceptJson: aBoolean,
  idleTimeout: aTimeout,
  eventTimeout: aTimeout,
  firstEventTimeout: aTimeout,
  emptyEvents: aBoolean,
  hiddenTimeout: aDelay,
  maxEventSize: countFrom(1),
  queueLimit: nested<QueueLimit>({ entries: countFrom(1), bytes: countFrom(1) }),
  flushOnEnd: aBoolean,
  checkContentType: aBoolean,
  checkpoint: hasMethods('load', 'save'),
  onNotice: aFunction,
}

export const FEED_CHECKS: Checks<FeedOptions> = { ...STREAM_CHECKS, method: aToken }

export const CHANGE_CHECKS: Checks<AttemptChanges> = {
  path: aString,
  method: aToken,
  headers: checkedOnUse,
  body: checkedOnUse,
}
