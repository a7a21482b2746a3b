import type { Fields } from './fields.js'
import { MAX_LEADING_COMMENTS } from './framer.js'

const BLANK_LINES = /(?:\r\n|\r(?!\n)|\n){2,}/

/** The text of each event in some whole blocks, without its closing blank line, unless it takes the framer to tell. */
export function rawBlocks(text: string, { events, comments }: Fields): string[] | undefined {
  if (comments.length > 0 && text.length > MAX_LEADING_COMMENTS) return undefined
  const separator = text.includes('\r') || text.includes('\n\n\n') ? BLANK_LINES : '\n\n'
  const all = text.replace(/^[\r\n]+/, '').split(separator)
  all.pop()
  const blocks = comments.length > 0 ? all.filter((block) => /(^|[\r\n])[^:\r\n]/.test(block)) : all
  return blocks.length === events.length ? blocks : undefined
}
