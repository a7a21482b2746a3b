import { invalid } from '../errors.js'
import { aDelay, aSignal, aTimeout, checkedOnUse, countFrom, type Checks } from '../util/checks.js'
import { jsonBody, readBody, type Body, type RequestBody } from './body.js'
import { aBasicAuth, aToken, mergeHeaders, setHeader, type HeaderMap, type RequestHeaders } from './headers.js'
import type { Credentials, Origin } from './origin.js'
import { lengthMismatch, StreamedBody } from './streamed-body.js'
import { buildTarget, withoutQuery, type Query } from './target.js'

/** What everything that sends a request takes. */
export interface HeadOptions {
  /** Merged over the connection's, without regard to case. */
  headers?: RequestHeaders
  basicAuth?: Credentials
  query?: Query
  /** For a sync request, the whole of it; for all else, until the response headers. Default 5000. */
  timeout?: number
  signal?: AbortSignal
}

export interface ExchangeOptions extends HeadOptions {
  body?: Body
  /** Serialised as the body, with its content type. */
  json?: unknown
  /** Default 10 for a stream, else 0. */
  maxRedirects?: number
  /** Longest wait for a free connection. Default: the pool's. */
  poolTimeout?: number
}

export const DEFAULT_TIMEOUT = 5000

export const HEAD_CHECKS: Checks<HeadOptions> = {
  headers: checkedOnUse,
  basicAuth: aBasicAuth,
  query: checkedOnUse,
  timeout: aTimeout,
  signal: aSignal,
}

export const EXCHANGE_CHECKS: Checks<ExchangeOptions> = {
  ...HEAD_CHECKS,
  body: checkedOnUse,
  json: checkedOnUse,
  maxRedirects: countFrom(0),
  poolTimeout: aDelay,
}

/** A request that has been checked and can be sent. */
export interface Request {
  origin: Origin
  method: string
  path: string
  /** With `host`, and with `content-length` where it is known. */
  headers: HeaderMap
  body: RequestBody | undefined
}

const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH'])

export function expectsBody(method: string): boolean {
  return EXPECTS_BODY.has(method)
}

export function readMethod(method: unknown): string {
  aToken(method, 'method')
  const name = (method as string).toUpperCase()
  if (name === 'CONNECT') throw invalid('method must not be CONNECT; use the proxy option or tunnel()')
  return name
}

export function buildRequest(
  base: Pick<Request, 'origin' | 'headers'>,
  givenMethod: string,
  givenPath: string,
  options: Omit<ExchangeOptions, 'body'> & { body?: Body | StreamedBody },
): Request {
  const method = readMethod(givenMethod)
  const path = buildTarget(method, givenPath, options.query)
  const headers = mergeHeaders(base.headers, options)
  const declared = headers.has('content-length') ? Number(headers.get('content-length')?.[1]) : undefined

  let body: Request['body']
  let type: string | undefined
  if (options.json !== undefined) {
    if (options.body != null) throw invalid('body and json cannot both be given')
    body = jsonBody(options.json)
    type = 'application/json'
  } else if (options.body != null) {
    ;[body, type] = readBody(options.body, declared)
  }
  // Only we know the boundary that a form was encoded with.
  const givenType = headers.get('content-type')?.[1]
  if (type && (!givenType || givenType === type.split('; boundary=')[0])) setHeader(headers, 'Content-Type', type)

  if (!(body instanceof StreamedBody)) {
    const length = body ? ('size' in body ? body.size : body.length) : 0
    if (length !== (declared ?? length)) throw lengthMismatch()
    if (declared === undefined && (length > 0 || expectsBody(method))) setHeader(headers, 'Content-Length', `${length}`)
    if (length === 0) body = undefined
  }
  return { origin: base.origin, method, path, headers, body }
}

export function urlOf({ origin, path }: Pick<Request, 'origin' | 'path'>): string {
  return origin.href + (path === '*' ? '/' : path)
}

/** Names a request in a message. */
export function describeRequest(request: Request): string {
  return `${request.method} ${withoutQuery(urlOf(request))}`
}
