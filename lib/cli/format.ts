import { messageOf, ShotgunError } from '../errors.js'
import type { SseEvent, StreamNotice } from '../index.js'

/** Control characters but the tab, and those that reorder or break a line. */
const UNSAFE = /(?!\t)[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu
/** Of what a server said in place of events, a message shows this many characters. */
const EXCERPT_LENGTH = 4096

const CYAN = 36
const DIM = 2

/** The library's advice, in the command's words. */
const ADVICE: [string | RegExp, string][] = [
  ['set tls.ca', 'use --cacert'],
  ['set tls.servername', 'use --insecure'],
  ['set tls.cert and tls.key', 'use --cert and --key'],
  ['tls is not usable', '--cert, --key or --cacert is not usable'],
  ['raise timeout', 'raise --timeout'],
  ['raise maxEventSize', 'raise --max-event-size'],
  ['set checkContentType: false', 'use --no-check-content-type'],
  ['set acceptJson: true', 'use --accept-json'],
  ["set protocols to ['http/1.1']", 'use --http1.1'],
  ['; check protocols', '; try --http1.1'],
  ['port, scheme and protocols', 'port and scheme'],
  ['(idleTimeout)', '(--idle-timeout)'],
  ['(sequence)', '(--consecutive)'],
  ["sequence: 'consecutive'", '--consecutive'],
  ['(until)', '(--until)'],
  [/ \((connectTimeout|keepalive|maxRedirects)\)/, ''],
  ['; send it from beforeAttempt', ''],
  [/; use the proxy option.*/, ''],
  ['socketPath and proxy', '--unix-socket and --proxy'],
  [/\bproxy\[\d+\]/, '--proxy'],
  [/^lastEventId/, '--last-event-id'],
  [/^idParam/, '--id-param'],
  [/^method/, '--request'],
  [/^url/, 'URL'],
  ['The path of a fileCheckpoint', '--checkpoint'],
]

/** Text that a terminal shows and does not obey. The escapes are also JSON's. */
export function visible(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

export function asJson({ event, data, id }: SseEvent): string {
  return `${visible(JSON.stringify({ event, data, id }))}\n`
}

export function asData({ data }: SseEvent): string {
  return `${data}\n`
}

export function forTerminal({ event, data, id }: SseEvent, coloured: boolean): string {
  const paint = (style: number, text: string): string => (coloured ? `\x1b[${style}m${text}\x1b[0m` : text)
  const label = paint(CYAN, visible(event)) + (id ? ` ${paint(DIM, `#${visible(id)}`)}` : '')
  const lines = data.split('\n').map(visible)
  return lines.length === 1 ? `${label}  ${lines[0]}\n` : `${label}\n  ${lines.join('\n  ')}\n`
}

export function describeNotice(notice: StreamNotice): string | undefined {
  if (notice.type === 'open' && notice.attempt > 1) return 'Reconnected'
  if (notice.type === 'repeated') return `Left out a repeat of the event ${excerptOf(notice.id)}`
  if (notice.type === 'ignored') return `Ignored text that is no event: ${excerptOf(notice.raw)}`
  if (notice.type === 'incomplete') return `Discarded unfinished text at the end: ${excerptOf(notice.raw)}`
  if (notice.type !== 'retry') return undefined
  const reason = notice.error ? describeError(notice.error) : 'The server ended the response'
  return `${reason}; reconnecting in ${(notice.delay / 1000).toFixed(1)} s`
}

export function describeError(error: unknown): string {
  const message = ADVICE.reduce((text, [option, flag]) => text.replace(option, flag), messageOf(error))
  const body = error instanceof ShotgunError ? excerptOf(String(error.body ?? '')) : ''
  return body === '' ? message : `${message}: ${body}`
}

export function excerptOf(text: string): string {
  const line = text.replace(/\s+/g, ' ').trim()
  const more = line.length - EXCERPT_LENGTH
  return more > 0 ? `${line.slice(0, EXCERPT_LENGTH)}... (${more} more characters)` : line
}
