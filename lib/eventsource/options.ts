// The second argument of `EventSource`, and the rules in which the HTML standard differs from our own streams.
import type { ResponseHeaders } from '#runtime'
import type { CommonOptions } from '../connection/options.js'
import { ShotgunError } from '../errors.js'
import { statusProblem, type Problem } from '../http/refusal.js'
import { contentTypeOf } from '../http/response-headers.js'
import type { Rules } from '../stream/config.js'
import { FEED_CHECKS, type FeedOptions, type RetryInfo } from '../stream/options.js'
import { checkOptions, type Check } from '../util/checks.js'

const STREAM_OPTIONS = [
  'method',
  'body',
  'json',
  'lastEventId',
  'idParam',
  'idleTimeout',
  'hiddenTimeout',
  'beforeAttempt',
  'shouldRetry',
] as const

export interface CommonInit extends CommonOptions, Pick<FeedOptions, (typeof STREAM_OPTIONS)[number]> {
  /** Over `fetch`, sends cookies to other origins too. On our own sockets they come from `cookieJar`. Default `false`. */
  withCredentials?: boolean
}

export type StreamInit = CommonOptions & FeedOptions

/** The wait before a reconnect, until the server sends `retry:`. Browsers use the same. */
const DEFAULT_RETRY = 3000

/** Failures that another attempt would only repeat. */
const FINAL = ['http_status', 'invalid_argument', 'invalid_data', 'too_large']

export const STANDARD_RULES: Rules = {
  judgeResponse(_, status: number, headers: ResponseHeaders): 'sse' | Problem {
    if (status !== 200) return ['http_status', statusProblem(status, headers)[1]]
    const type = contentTypeOf(headers)
    return type === 'text/event-stream' ? 'sse' : ['http_status', `${type || 'no type'}, not text/event-stream`]
  },
  retryDelay: (_backoff, _failures, { retry = DEFAULT_RETRY }) => retry,
}

/** As a browser reads such an object, it takes the members that it knows, inherited or not, and ignores the rest. */
export function readInit(init: CommonInit | null | undefined, connectionChecks: Record<string, Check>): StreamInit {
  if (init != null && Object(init) !== init) throw new TypeError('The second argument of EventSource must be an object')
  const names = [...Object.keys(connectionChecks), ...STREAM_OPTIONS] as (keyof CommonInit)[]
  const options: StreamInit = Object.fromEntries(names.map((name) => [name, init?.[name]]))
  checkOptions(options, { ...connectionChecks, ...FEED_CHECKS })

  const byTheStandard = ({ error }: RetryInfo): boolean | undefined => {
    // Left to the usual rule, which gives `beforeAttempt` one chance at it.
    if (error?.statusCode === 401) return undefined
    return !error || (error instanceof ShotgunError && !FINAL.includes(error.code))
  }
  return {
    ...options,
    credentials: options.credentials ?? (init?.withCredentials ? 'include' : undefined),
    reconnect: 'always',
    waitForServer: true,
    shouldRetry: async (info) => (await options.shouldRetry?.(info)) ?? byTheStandard(info),
  }
}
