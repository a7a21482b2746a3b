import type { Mode } from '../delivery/entries.js'
import { invalid, ShotgunError } from '../errors.js'
import { isForm } from '../http/body.js'
import type { Context } from '../http/context.js'
import { isFieldValue, LAST_EVENT_ID, setHeader, utf8Field, withoutBodyHeaders } from '../http/headers.js'
import { buildRequest, DEFAULT_TIMEOUT, readMethod, urlOf, type Request, type RequestBase } from '../http/request.js'
import { isSpent } from '../http/streamed-body.js'
import { withParameter } from '../http/target.js'
import { fromByteString, KiB } from '../util/bytes.js'
import { checkOptions, withDefaults } from '../util/checks.js'
import { inBrowser } from '../util/globals.js'
import { judgeResponse } from './acceptance.js'
import { CHANGE_CHECKS, type AttemptChanges, type StreamOptions } from './options.js'
import { DEFAULT_BACKOFF, retryDelay, type Backoff, type Reconnect } from './retry.js'

/** Many servers send no headers before their first event. */
const FEED_TIMEOUT = 60_000
/** Servers take 8 to 16 KiB of headers in all. */
const MAX_ID_LENGTH = 16 * KiB
const BAD_ID = 'lastEventId holds a control character, or is longer than 16 KiB'

/** What a stream is to do, checked and with its defaults filled in. */
export interface StreamConfig {
  readonly mode: Mode
  readonly request: Request
  readonly base: RequestBase
  readonly options: StreamOptions
  readonly firstId: string
  readonly timeout: number
  readonly reconnect: Reconnect
  readonly backoff: Backoff
  /** Whether its entries show each event's text. */
  readonly keepsRaw: boolean
  readonly rules: Rules
}

/** The two rules in which `EventSource` differs from our own streams. */
export interface Rules {
  readonly judgeResponse: typeof judgeResponse
  readonly retryDelay: typeof retryDelay
}

const OUR_RULES: Rules = { judgeResponse, retryDelay }

const NEED_EVENTS = ['checkpoint', 'until', 'acceptJson', 'idOf', 'sequence', 'resync', 'emptyEvents'] as const

interface Start extends Pick<Request, 'method' | 'path'> {
  mode: Mode
  /** Whether it starts on subscription. */
  cold: boolean
  rules?: Rules | undefined
}

export function configureStream(
  context: RequestBase & Pick<Context, 'timeout'>,
  { mode, cold, method, path, rules = OUR_RULES }: Start,
  options: StreamOptions,
): StreamConfig {
  const needsEvents = NEED_EVENTS.find((name) => (options[name] ?? false) !== false)
  if (needsEvents && mode !== 'sse') throw invalid(`${needsEvents} needs a stream in sse mode`)

  const request = buildRequest(context, method, path, options)
  const { headers } = request
  if (mode === 'sse') {
    const accept = options.acceptJson ? 'application/json, text/event-stream' : 'text/event-stream'
    if (!headers.has('accept')) setHeader(headers, 'Accept', accept)
    // In a browser it would call for a CORS preflight.
    if (!headers.has('cache-control') && !inBrowser()) setHeader(headers, 'Cache-Control', 'no-cache')
  }

  const firstId = options.lastEventId ?? fromByteString(headers.get(LAST_EVENT_ID)?.[1] ?? '')
  if (sendableId(firstId, options) === undefined) throw invalid(BAD_ID)
  headers.delete(LAST_EVENT_ID)

  const resumable = mode === 'sse' && request.method === 'GET'
  return {
    mode,
    request,
    base: context,
    options: { ...options },
    firstId,
    timeout: options.timeout ?? context.timeout ?? (cold ? FEED_TIMEOUT : DEFAULT_TIMEOUT),
    reconnect: options.reconnect ?? (!resumable ? 'never' : cold ? 'always' : 'on-drop'),
    backoff: withDefaults(DEFAULT_BACKOFF, options.backoff),
    keepsRaw: !cold,
    rules,
  }
}

/** Whether another attempt could have a body to send. */
export function canResend({ request, options }: StreamConfig): boolean {
  return !isSpent(request.body) || options.beforeAttempt !== undefined
}

/** Throws unless the stream can ask again from an id that `resync` has given. */
export function checkResumable(config: StreamConfig, id: string): void {
  const { options } = config
  if (!canResend(config)) throw invalid('resync has given an id, but a streamed body cannot be sent again')
  if (sendableId(id, options) === undefined && !options.beforeAttempt) throw invalid(`resync's ${BAD_ID}`)
}

/** The URL by which a checkpoint knows the feed. */
export function feedUrl({ request: { origin, path }, options: { idParam } }: StreamConfig): string {
  return urlOf({ origin, path: idParam ? withParameter(path, idParam, undefined) : path })
}

/** The request of one attempt. */
export function requestFor(config: StreamConfig, lastEventId: string, changes: AttemptChanges | undefined): Request {
  const { idParam } = config.options
  const id = sendableId(lastEventId, config.options)
  let { request } = config
  if (id && !idParam) {
    request = { ...request, headers: new Map(request.headers).set(LAST_EVENT_ID, ['Last-Event-ID', id]) }
  }
  if (changes) request = applyChanges(request, changes, config)
  if (id && idParam) request = { ...request, path: withParameter(request.path, idParam, id) }

  // Going on without the id would lose or repeat events in silence.
  if (id === undefined && changes?.path === undefined && !request.headers.has(LAST_EVENT_ID)) {
    throw new ShotgunError('invalid_data', `The stream cannot resume: its ${BAD_ID}; send it from beforeAttempt`)
  }
  return request
}

function applyChanges(request: Request, changes: AttemptChanges, { base, options }: StreamConfig): Request {
  checkOptions(changes, CHANGE_CHECKS, 'beforeAttempt()')
  const method = readMethod(changes.method ?? request.method)
  const dropsBody = changes.body === null || (method !== request.method && (method === 'GET' || method === 'HEAD'))
  const headers = dropsBody ? withoutBodyHeaders(request.headers) : new Map(request.headers)
  if (changes.body !== undefined) headers.delete('content-length')
  // A new form has a new boundary.
  if (isForm(changes.body)) headers.delete('content-type')
  return buildRequest({ ...base, headers }, method, changes.path ?? request.path, {
    query: changes.path === undefined ? undefined : options.query,
    headers: changes.headers,
    body: changes.body ?? (dropsBody ? undefined : request.body),
  })
}

/** The id as the request is to have it, or `undefined` if it cannot. A query can carry any character. */
function sendableId(id: string, { idParam }: StreamOptions): string | undefined {
  const field = utf8Field(id)
  if (field.length > MAX_ID_LENGTH) return undefined
  return idParam ? id : isFieldValue(field) ? field : undefined
}
