// The one way from the fields of a response to the headers that users see, on every protocol.
import type { ResponseHeaders } from '#runtime'
import { isToken, trimField } from './headers.js'

/** A name in lower case, and its value. */
export type Field = [name: string, value: string]

/** A list of these means nothing, and the first one counts, as in Node. */
const FIRST_COUNTS = new Set(['location', 'retry-after'])
/** One of these that only repeats itself is shown once. */
const SINGLE_VALUED = new Set(['content-length', 'content-type'])

export function toResponseHeaders(fields: Iterable<Field>): ResponseHeaders {
  const lists = new Map<string, string[]>()
  for (const [name, value] of fields) {
    const list = lists.get(name)
    if (list) list.push(trimField(value))
    else lists.set(name, [trimField(value)])
  }
  // Small requests are a tenth slower if `Array.from` maps these.
  const entries: [string, string | string[]][] = []
  for (const [name, list] of lists) entries.push([name, combine(name, list)])
  const headers: object = Object.fromEntries(entries)
  return headers as ResponseHeaders
}

function combine(name: string, values: string[]): string | string[] {
  if (name === 'set-cookie') return values
  if (FIRST_COUNTS.has(name)) return values[0]!
  const joined = values.join(', ')
  if (!SINGLE_VALUED.has(name) || !joined.includes(',')) return joined
  const members = new Set(splitOutsideQuotes(joined))
  return members.size === 1 ? [...members][0]! : joined
}

/** From an object of headers, as Node and undici give them. */
export function fieldsOf(headers: Record<string, string | string[] | undefined>): Field[] {
  return Object.entries(headers).flatMap(([name, values = []]) => [values].flat().map((value): Field => [name, value]))
}

/** From Node's `rawHeaders`, in which names and values take turns. */
export function fieldsOfRaw(raw: string[]): Field[] {
  return Array.from({ length: raw.length / 2 }, (_, index) => [raw[2 * index]!.toLowerCase(), raw[2 * index + 1]!])
}

/** The members of a header that is a list of words, in lower case. */
export function splitList(value: string | undefined): string[] {
  return value?.toLowerCase().split(',').map(trimField) ?? []
}

/**
 * The media type in lower case, without parameters. Of a list the last valid one counts, as the Fetch standard has it.
 * If none is valid, this is what stands first, for a message to show; and `''` if nothing does.
 */
export function contentTypeOf(headers: ResponseHeaders): string {
  const types = splitOutsideQuotes(headers['content-type'] ?? '').map((type) =>
    trimField(type.split(';', 1)[0]!).toLowerCase(),
  )
  return types.filter(isMediaType).at(-1) ?? types[0]!
}

function isMediaType(text: string): boolean {
  const parts = text.split('/')
  return parts.length === 2 && parts.every(isToken) && text !== '*/*'
}

function splitOutsideQuotes(list: string): string[] {
  const members: string[] = []
  let start = 0
  let quoted = false
  for (let at = 0; at < list.length; at++) {
    if (list[at] === '"') quoted = !quoted
    else if (list[at] === '\\' && quoted) at++
    else if (list[at] === ',' && !quoted) {
      members.push(list.slice(start, at))
      start = at + 1
    }
  }
  return [...members, list.slice(start)].map(trimField)
}
