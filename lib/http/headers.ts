import type { ResponseHeaders } from '#runtime'
import { invalid } from '../errors.js'
import { toByteString } from '../util/bytes.js'
import { aString, checkOptions, isRecord, must, type Check } from '../util/checks.js'
import { basicAuthorization, type Credentials } from './origin.js'

type HeaderValue = string | number | readonly string[] | undefined

/** An object, a list of pairs or a `Headers`. A header that is `undefined` is left out. */
export type RequestHeaders = Readonly<Record<string, HeaderValue>> | Iterable<readonly HeaderValue[]>

/** From the lower-case name to the name as typed and the value. */
export type HeaderMap = ReadonlyMap<string, readonly [name: string, value: string]>

export type EditableHeaders = Map<string, readonly [name: string, value: string]>

export const LAST_EVENT_ID = 'last-event-id'

const NOT_HEADERS = 'headers must be an object, a list of [name, value] pairs or a Headers'
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/
/** The transport frames each message itself. */
const FRAMING = /^(transfer-encoding|keep-alive|upgrade)$/
/** `fetch` sets these itself too, and refuses or ignores ours. */
export const SET_BY_FETCH = /^(host|connection|content-length|expect)$/
const DESCRIBES_BODY = /^(content-(length|type|encoding|language|location)|expect)$/
export const CREDENTIAL = /auth|cookie|api-?key|token|secret|password|credential|signature/

/** The headers that say where a message goes and where it ends. */
const IS_VALID: Record<string, (value: string) => boolean> = {
  'content-length': (value) => /^\d+$/.test(value),
  host: (value) => /^[\w.:[\]%~-]+$/.test(value),
  connection: (value) => value.split(',').every((token) => isToken(token.trim())),
}

export function isToken(value: unknown): value is string {
  return typeof value === 'string' && TOKEN.test(value)
}

export function isFieldValue(value: string): boolean {
  return FIELD_VALUE.test(value)
}

export const aToken = must('a word without spaces or separators', isToken)

const aUsername = must('a string without a colon', (value) => typeof value === 'string' && !value.includes(':'))

export const aBasicAuth: Check = (value, name) => {
  checkOptions(value, { username: aUsername, password: aString }, name)
  aUsername((value as Credentials).username, `${name}.username`)
  aString((value as Credentials).password, `${name}.password`)
}

export function setHeader(headers: EditableHeaders, name: string, value: string): void {
  headers.set(name.toLowerCase(), [name, value])
}

/** A header's characters are sent as single bytes, so UTF-8 has to be spelled out. */
export function utf8Field(text: string): string {
  return trimField(toByteString(text))
}

/** `base`, overridden by what one set of options says. A header that will not be sent is not checked. */
export function mergeHeaders(
  base: HeaderMap,
  { headers, basicAuth }: { headers?: RequestHeaders; basicAuth?: Credentials },
  overFetch = false,
): EditableHeaders {
  const merged = new Map(base)
  if (headers !== undefined) for (const [key, header] of readHeaders(headers, overFetch)) merged.set(key, header)
  if (basicAuth) setHeader(merged, 'Authorization', basicAuthorization(basicAuth))
  return merged
}

export function withoutBodyHeaders(headers: HeaderMap): EditableHeaders {
  return new Map([...headers].filter(([key]) => !DESCRIBES_BODY.test(key)))
}

export function withoutCredentials(headers: HeaderMap): EditableHeaders {
  return new Map([...headers].filter(([key]) => !CREDENTIAL.test(key)))
}

/** For a notice, which may well end up in a log. */
export function safeToLog(headers: ResponseHeaders): ResponseHeaders {
  const safe = { ...headers }
  for (const name of Object.keys(safe)) if (CREDENTIAL.test(name)) delete safe[name]
  return safe
}

function readHeaders(given: unknown, overFetch: boolean): HeaderMap {
  const headers: EditableHeaders = new Map()
  for (const pair of pairsOf(given)) {
    if (!Array.isArray(pair) || pair.length !== 2) throw invalid(NOT_HEADERS)
    const [name, values] = pair as unknown[]
    // Up to the first separator only: a whole "Name: secret" line may have been given as the name.
    if (!isToken(name)) throw invalid(`The header name ${JSON.stringify(String(name).split(':')[0])} is not valid`)
    const key = name.toLowerCase()
    // A length is still of use to us: it shows a streamed body that is cut short.
    const isLength = key === 'content-length' && IS_VALID[key]!(String(values))
    if (values === undefined || FRAMING.test(key) || (overFetch && SET_BY_FETCH.test(key) && !isLength)) continue
    for (const value of [values].flat()) {
      const field = readField(name, key, value)
      const earlier = headers.get(key)
      headers.set(key, earlier ? [earlier[0], earlier[1] + (key === 'cookie' ? '; ' : ', ') + field] : [name, field])
    }
  }
  for (const [key, isValid] of Object.entries(IS_VALID)) {
    const header = headers.get(key)
    if (header && !isValid(header[1])) throw invalid(`The header ${header[0]} is not valid`)
  }
  return headers
}

function pairsOf(headers: unknown): Iterable<unknown> {
  if (typeof headers === 'object' && headers && Symbol.iterator in headers) return headers as Iterable<unknown>
  if (isRecord(headers)) return Object.entries(headers)
  throw invalid(NOT_HEADERS)
}

function readField(name: string, key: string, value: unknown): string {
  if (typeof value !== 'string' && typeof value !== 'number') throw invalid(`The header ${name} must be a string`)
  const field = key === LAST_EVENT_ID ? utf8Field(String(value)) : trimField(String(value))
  if (!isFieldValue(field)) {
    throw invalid(`The header ${name} holds a control character or one that is not Latin-1; encode it`)
  }
  return field
}

/** Unlike `trim()`, this spares a line break, which is an error, and 0xA0, which may be part of a character. */
export function trimField(field: string): string {
  return /[^ \t](.*[^ \t])?/s.exec(field)?.[0] ?? ''
}
