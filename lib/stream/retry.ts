import { ShotgunError, type ErrorCode } from '../errors.js'
import { LONGEST_DELAY } from '../util/timers.js'

export type Reconnect = 'never' | 'on-drop' | 'always'

export interface Backoff {
  /** The first delay, which a server's `retry:` replaces. Default 1000. */
  initial: number
  /** The longest delay. Default 30000. */
  max: number
  /** Retries in a row without progress. Default `Infinity`. */
  attempts: number
  /** Only an attempt that stayed open so long is progress. Default: an event is too, and the time is 30 s. */
  resetAfter?: number
}

export const DEFAULT_BACKOFF: Backoff = { initial: 1000, max: 30_000, attempts: Infinity }

/** Keeps a server's `retry: 0` from making a hot loop. */
const LEAST_SERVER_RETRY = 50

const TRANSIENT: ErrorCode[] = ['connect_failed', 'dropped', 'timeout', 'idle_timeout', 'pool_timeout']

export interface Situation {
  /** How the attempt ended; `undefined` is a clean end. */
  error: Error | undefined
  statusCode: number | undefined
  reconnect: Reconnect
  waitForServer: boolean
  /** Whether any attempt has had an acceptable response. */
  hasOpened: boolean
  /** Whether the method is one that may be sent again unasked. */
  repeatable: boolean
  /** Whether `beforeAttempt` is there, and has not had its chance at this 401. */
  mayRefresh: boolean
  /** Whether `resync` is there, and the request had an id. */
  mayResync: boolean
}

/** A `refresh` has no delay, and a `resync` goes without the id. */
export type Step = 'stop' | 'refresh' | 'retry' | 'resync'

export function nextStep(situation: Situation): Step {
  const { error, statusCode, reconnect } = situation
  if (statusCode === 204) return 'stop'
  if (!error) return reconnect === 'always' ? 'retry' : 'stop'
  if (!(error instanceof ShotgunError)) return 'stop'
  if (error.code === 'http_status' && error.statusCode === 401) return situation.mayRefresh ? 'refresh' : 'stop'
  if (error.code === 'http_status' && error.statusCode === 410 && situation.mayResync) return 'resync'
  if (!isTransient(error)) return 'stop'
  if (situation.hasOpened) return reconnect === 'never' ? 'stop' : 'retry'
  const harmless = situation.repeatable || reconnect !== 'never' || error.code === 'connect_failed'
  return situation.waitForServer && harmless ? 'retry' : 'stop'
}

function isTransient({ code, statusCode = 0 }: ShotgunError): boolean {
  if (code !== 'http_status') return TRANSIENT.includes(code)
  return statusCode === 408 || statusCode === 429 || (statusCode >= 500 && statusCode < 600 && statusCode !== 501)
}

export interface ServerAdvice {
  /** The last `retry:` field. */
  retry: number | undefined
  retryAfter: number
}

/** How long to wait after `failures` retries without progress. `random` is from 0 to 1. */
export function retryDelay(backoff: Backoff, failures: number, advice: ServerAdvice, random: number): number {
  const asked =
    advice.retry === undefined ? undefined : Math.max(advice.retry, Math.min(backoff.initial, LEAST_SERVER_RETRY))
  const initial = Math.max(asked ?? backoff.initial, 1)
  const nominal = Math.min(initial * 2 ** failures, backoff.max, LONGEST_DELAY)
  // Jitter goes down from our own figure, and up from the server's, which is a floor.
  const floor = Math.min(Math.max(asked ?? 0, advice.retryAfter), LONGEST_DELAY)
  const least = Math.max(nominal / 2, floor)
  const most = Math.max(nominal, floor, Math.min(floor * 1.25, backoff.max, LONGEST_DELAY))
  return Math.ceil(least + (most - least) * random)
}

/** A `Retry-After` header, in seconds or as a date, as milliseconds from `now`. Nonsense is 0. */
export function readRetryAfter(header: string | undefined, now: number): number {
  if (header === undefined) return 0
  if (/^\d+(\.\d+)?$/.test(header)) return Number(header) * 1000
  // Date.parse finds a date in almost anything, and takes one without a zone for local time.
  if (!/^[a-z]{3,9},? .*\d\d:\d\d:\d\d/i.test(header)) return 0
  return Math.max(0, Date.parse(/ \d{4}$/.test(header) ? `${header} GMT` : header) - now) || 0
}
