import { hasCode, messageOf } from '../errors.js'
import type { SseEvent, StreamNotice } from '../index.js'

/** Control characters but the tab, and those that reorder or break a line. */
const UNSAFE = /(?!\t)[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu
const EXCERPT_LENGTH = 200

const CYAN = 36
const DIM = 2

/** The library's advice, in the command's words. */
const ADVICE: [string, string][] = [
  ['set tls.ca', 'use --cacert'],
  ['raise timeout', 'raise --timeout'],
  ['(idleTimeout)', '(--idle-timeout)'],
  [', or set checkContentType: false', ''],
  [', or set tls.servername', ''],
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
  if (notice.type !== 'retry') return undefined
  const reason = notice.error ? describeError(notice.error) : 'The server ended the response'
  return `${reason}; reconnecting in ${(notice.delay / 1000).toFixed(1)} s`
}

export function describeError(error: unknown): string {
  const message = ADVICE.reduce((text, [option, flag]) => text.replace(option, flag), messageOf(error))
  const body = hasCode(error, 'http_status') ? String(error.body) : ''
  const excerpt = body.replace(/\s+/g, ' ').trim()
  if (excerpt === '') return message
  return `${message}: ${excerpt.slice(0, EXCERPT_LENGTH)}${excerpt.length > EXCERPT_LENGTH ? '...' : ''}`
}
