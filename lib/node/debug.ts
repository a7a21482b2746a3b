// What `NODE_DEBUG=shotgun-sse` and the command's `-v` show. None of it has a credential, a cookie or a query.
import { channel } from 'node:diagnostics_channel'
import { debuglog } from 'node:util'

/** One request, for as long as somebody listens. It is for the command alone, and not a public interface. */
export type WireMessage = { type: 'request' | 'response'; lines: string[] } | { type: 'data'; chunks: Buffer[] }

export const wire = channel('shotgun-sse:wire')
export const debug = debuglog('shotgun-sse')

/** Wider than what a redirect leaves out, since to hide too much does no harm here. */
const SECRET = /auth|cookie|key|token|secret|pass|credential|sig|session|jwt|[cx]srf|ticket/
/** Of a text from the server, a line shows this many characters. */
const EXCERPT_LENGTH = 200

export function headLines(firstLine: string, fields: Iterable<readonly [string, unknown]>): string[] {
  const show = (name: string, value: unknown): string =>
    SECRET.test(name.toLowerCase()) ? '(hidden)' : withoutSecretsOfUrls(String(value))
  return [firstLine, ...Array.from(fields, ([name, value]) => `${name}: ${show(name, value)}`)]
}

/** Its type, and those of its fields that are plain values. */
export function describeNotice(notice: object): string {
  const { type, ...fields } = notice as Record<string, unknown>
  const parts = Object.entries(fields).flatMap(([name, value]) => {
    const plain = value instanceof Error ? value.message : value
    if (typeof plain === 'string')
      return `${name}=${JSON.stringify(withoutSecretsOfUrls(plain.slice(0, EXCERPT_LENGTH)))}`
    return typeof plain === 'number' ? `${name}=${plain}` : []
  })
  return [type, ...parts].join(' ').replace(/[\x7f-\x9f]/g, ' ')
}

function withoutSecretsOfUrls(text: string): string {
  return text.replace(/\?[^\s>"]+/g, '').replace(/\/\/[^\s/]*@/g, '//')
}
