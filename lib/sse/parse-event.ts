import { invalid } from '../errors.js'
import { noop } from '../util/async.js'
import { isBytes, toBytes } from '../util/bytes.js'
import { readBlock, type SseEvent } from './fields.js'
import { Framer } from './framer.js'

export interface ParsedEvent extends SseEvent {
  /** The value of each `data` line. */
  lines: string[]
  retry?: number
}

/** Reads one block, with or without its closing blank line. */
export function parseEvent(block: string | Uint8Array): ParsedEvent {
  if (typeof block !== 'string' && !isBytes(block)) throw invalid('parseEvent takes a string or bytes')
  const blocks: string[] = []
  const framer = new Framer({ onBlock: (text) => blocks.push(text), onComment: noop }, Infinity)
  framer.push([toBytes(block)])
  framer.flush()
  if (blocks.length > 1) throw invalid(`parseEvent reads one event, but the text holds ${blocks.length}`)

  const [text = '\n'] = blocks
  const { events, name: event, id = '', retry } = readBlock(text)
  const data = events[0]?.data
  return { event, id, data: data ?? '', lines: data?.split('\n') ?? [], ...(retry !== undefined && { retry }) }
}
