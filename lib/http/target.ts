import { invalid } from '../errors.js'
import { isInstance, isRecord } from '../util/checks.js'

type QueryValue = string | number | boolean | bigint

/** A list repeats its key, and `undefined` is left out. */
export type Query = Readonly<Record<string, QueryValue | readonly QueryValue[] | undefined>> | URLSearchParams

const QUERY_TYPES = ['string', 'number', 'boolean', 'bigint']

/** The request target. Escapes that the path already has are kept. */
export function buildTarget(method: string, path: unknown, query: Query | undefined): string {
  if (path === '*' && method === 'OPTIONS' && !query) return path
  if (typeof path !== 'string' || !path.startsWith('/')) {
    throw invalid("path must be a string that starts with '/' (or '*' for OPTIONS)")
  }
  if (/[\p{Cc}\p{Cs}]/u.test(path)) throw invalid('path holds a control character or a lone surrogate')
  const target = path.replace(/[^!-~]+|#/g, encodeURIComponent)
  const search = query === undefined ? '' : searchOf(query)
  return search ? `${target}${target.includes('?') ? '&' : '?'}${search}` : target
}

/** For messages and notices: a query string often holds a token. */
export function withoutQuery(target: string): string {
  return target.split('?', 1)[0]!
}

/** Takes a query parameter out, and adds it again at the end if there is a value. The others stay as they are written. */
export function withParameter(target: string, name: string, value: string | undefined): string {
  const path = withoutQuery(target)
  const pairs = target.slice(path.length + 1).split('&')
  const kept = pairs.filter((pair) => pair !== '' && !new URLSearchParams(pair).has(name))
  // Not every server reads a plus as a space.
  if (value !== undefined) kept.push(String(new URLSearchParams([[name, value]])).replaceAll('+', '%20'))
  return kept.length > 0 ? `${path}?${kept.join('&')}` : path
}

function searchOf(query: Query): string {
  if (isInstance(query, 'URLSearchParams')) return query.toString()
  if (!isRecord(query)) throw invalid('query must be an object or a URLSearchParams')
  const search = new URLSearchParams()
  for (const [key, values] of Object.entries(query)) {
    for (const value of values === undefined ? [] : [values].flat()) {
      if (!QUERY_TYPES.includes(typeof value)) throw invalid(`query.${key} must be a string, a number or a boolean`)
      search.append(key, String(value))
    }
  }
  return search.toString()
}
