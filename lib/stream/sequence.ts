import { invalid, ShotgunError } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'

export type SequenceVerdict = 'next' | 'repeat' | 'gap'

/** How to tell whether an event follows the one with the last event id. */
export type Sequence = 'consecutive' | ((event: SseEvent, lastEventId: string) => SequenceVerdict)

/** A number of so many digits is exact in JavaScript. */
const EXACT_DIGITS = 15

export function judge(sequence: Sequence, event: SseEvent, lastEventId: string): SequenceVerdict {
  if (sequence === 'consecutive') return consecutive(digitsOf(event.id), digitsOf(lastEventId))
  const verdict = sequence(event, lastEventId)
  if (verdict === 'next' || verdict === 'repeat' || verdict === 'gap') return verdict
  throw invalid("sequence must return 'next', 'repeat' or 'gap'")
}

export function gapError(event: SseEvent, lastEventId: string): ShotgunError {
  const message = `Events were missed between the ids ${quoted(lastEventId)} and ${quoted(event.id)} (sequence)`
  return new ShotgunError('gap', message)
}

function consecutive(id: string, last: string): SequenceVerdict {
  return id === last ? 'repeat' : id === successor(last) ? 'next' : 'gap'
}

/** Without leading zeros. */
function digitsOf(id: string): string {
  if (/^\d+$/.test(id)) return id.replace(/^0+(?=\d)/, '')
  throw new ShotgunError('invalid_data', `The id ${quoted(id)} is no whole number, as sequence: 'consecutive' needs`)
}

/** As on paper, since a BigInt takes more than linear time to read. */
function successor(digits: string): string {
  if (digits.length <= EXACT_DIGITS) return String(Number(digits) + 1)
  let at = digits.length - 1
  while (digits[at] === '9') at--
  return `${digits.slice(0, Math.max(at, 0))}${Number(digits[at] ?? 0) + 1}${'0'.repeat(digits.length - 1 - at)}`
}

function quoted(id: string): string {
  return JSON.stringify(id)
}
