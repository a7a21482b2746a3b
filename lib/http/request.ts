import { invalid } from '../errors.js'
import { aDelay, aSignal, aTimeout, checkedOnUse, countFrom, type Checks } from '../util/checks.js'
import { isForm, jsonBody, lengthOf, readBody, type Body, type RequestBody } from './body.js'
import { aBasicAuth, aToken, mergeHeaders, setHeader } from './headers.js'
import type { EditableHeaders, HeaderMap, RequestHeaders } from './headers.js'
import type { Credentials } from './origin.js'
import { lengthMismatch, type StreamedBody } from './streamed-body.js'
import { buildTarget, withoutQuery, type Query } from './target.js'

/** What everything that sends a request takes. */
export interface HeadOptions {
  /** Merged over the connection's, without regard to case. Default: those alone. */
  headers?: RequestHeaders
  /** Sent as an `Authorization` header, in UTF-8. Default: the connection's. */
  basicAuth?: Credentials
  /** Added to the path's query. A list repeats its key. Default: none. */
  query?: Query
  /** For a sync request, the whole of it; for all else, until the response headers. Default 5000. */
  timeout?: number
  /** Ends the request at once, with `aborted`. Default: none. */
  signal?: AbortSignal
}

export interface BaseRequestOptions extends HeadOptions {
  /** A stream, async iterable or observable is streamed, and is sent only once. Default: no body. */
  body?: Body
  /** Serialised as the body, with its content type. Default: none. */
  json?: unknown
  /** The most redirects to follow. With 0, a redirect is a response like any other. Default 10 for a stream, else 0. */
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

export const BASE_REQUEST_CHECKS: Checks<BaseRequestOptions> = {
  ...HEAD_CHECKS,
  body: checkedOnUse,
  json: checkedOnUse,
  maxRedirects: countFrom(0),
  poolTimeout: aDelay,
}

/** A request that has been checked and can be sent. */
export interface Request {
  origin: string
  method: string
  path: string
  /** With `content-length` where that is known, and on Node with `host`. */
  headers: HeaderMap
  body: RequestBody | undefined
}

/** One that nothing else has seen yet. */
export interface NewRequest extends Request {
  headers: EditableHeaders
}

/** What a request gets from its connection. */
export interface RequestBase {
  /** As in `https://example.com:8443`. */
  readonly origin: string
  readonly headers: HeaderMap
  readonly overFetch: boolean
}

const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH'])

export function expectsBody(method: string): boolean {
  return EXPECTS_BODY.has(method)
}

export function readMethod(method: unknown): string {
  aToken(method, 'method')
  const upperCase = (method as string).toUpperCase()
  if (upperCase === 'CONNECT') throw invalid('method must not be CONNECT; use the proxy option or tunnel()')
  return upperCase
}

export function buildRequest(
  base: RequestBase,
  givenMethod: string,
  givenPath: string,
  options: Omit<BaseRequestOptions, 'body'> & { body?: Body | StreamedBody },
): NewRequest {
  const method = readMethod(givenMethod)
  const path = buildTarget(method, givenPath, options.query)
  const headers = mergeHeaders(base.headers, options, base.overFetch)

  let body: Request['body']
  let type: string | undefined
  if (options.json !== undefined) {
    if (options.body != null) throw invalid('body and json cannot both be given')
    body = jsonBody(options.json)
    type = 'application/json'
  } else if (options.body != null) {
    ;[body, type] = readBody(options.body, headers.get('content-length')?.[1])
  }
  const givenType = headers.get('content-type')?.[1]
  // Whoever encodes a form has to add its boundary.
  if (givenType === 'multipart/form-data' && isForm(options.body)) headers.delete('content-type')
  if (type && !headers.has('content-type')) setHeader(headers, 'Content-Type', type)

  const length = lengthOf(body)
  if (length !== undefined && base.overFetch) headers.delete('content-length')
  if (length !== undefined) setLength(headers, length, expectsBody(method))
  return { origin: base.origin, method, path, headers, body: length === 0 ? undefined : body }
}

function setLength(headers: EditableHeaders, length: number, evenIfEmpty: boolean): void {
  const declared = headers.get('content-length')?.[1]
  if (declared !== undefined && Number(declared) !== length) throw lengthMismatch()
  if (declared === undefined && (length > 0 || evenIfEmpty)) setHeader(headers, 'Content-Length', String(length))
}

export function urlOf({ origin, path }: Pick<Request, 'origin' | 'path'>): string {
  return origin + (path === '*' ? '/' : path)
}

/** Names a request in a message. */
export function describeRequest(request: Request): string {
  return `${request.method} ${withoutQuery(urlOf(request))}`
}
