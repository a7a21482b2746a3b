import { createParser } from 'eventsource-parser'

/** One server-sent event. */
export interface SseEvent<Data = string> {
  /** `'message'` unless the server named it. */
  event: string
  data: Data
  /** The stream's last event id, or `''`. */
  id: string
}

export const DEFAULT_EVENT_NAME = 'message'

/** An event as its block has it, with an id only if that has one. */
export type BlockEvent = Omit<SseEvent, 'id'> & { id: string | undefined }

/** What some whole blocks say. */
export interface Fields {
  events: BlockEvent[]
  /** How many ids and names the events have between them. */
  labels: number
  retry: number | undefined
  /** Each with the number of events before it. */
  comments: [after: number, text: string][]
  /** Whether a line is one that the standard says to ignore. */
  hasUnknown: boolean
  /** Whether any event may have data of several lines. */
  hasLongData: boolean
}

let fields: Fields | undefined

// The parser keeps nothing from one whole block to the next, so one serves every stream.
const parser = createParser({
  onEvent({ event, data, id }) {
    if (id !== undefined) fields!.labels++
    if (event !== undefined) fields!.labels++
    fields!.events.push({ event: event ?? DEFAULT_EVENT_NAME, data, id })
  },
  onRetry: (retry) => (fields!.retry = retry),
  onComment: (text) => fields!.comments.push([fields!.events.length, text]),
  onError: () => (fields!.hasUnknown = true),
})
// Takes it past the start of its input, where it would strip a second byte-order mark.
parser.feed('\n')

/**
 * Reads one block, which must end with a blank line.
 * The parser tells a block's name and id only along with data, so a block without is read again with some.
 */
export function readBlock(block: string): Fields & { name: string; id: string | undefined } {
  const text = withLineFeeds(block)
  const result = parse(text)
  const { event: name, id } = result.events[0] ?? parse(`data\n${text}`).events[0]!
  return { ...result, name, id }
}

/** Reads many whole blocks at once, unless one has an unknown line, or may have an id or a name and no data. */
export function readBlocks(blocks: string): Fields | undefined {
  const text = withLineFeeds(blocks)
  const result = parse(text)
  const lines = countLines(text)
  result.hasLongData = lines.data > result.events.length
  return result.hasUnknown || result.labels !== lines.labels ? undefined : result
}

function parse(text: string): Fields {
  const result = (fields = {
    events: [],
    labels: 0,
    retry: undefined,
    comments: [],
    hasUnknown: false,
    hasLongData: true,
  })
  parser.feed(text)
  fields = undefined
  return result
}

/** The parser holds back a CR at the end of its input, and takes quadratic time over lines that end in one. */
function withLineFeeds(text: string): string {
  return text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text
}

/** Counts the lines that start as `id` and `event` do, and those that start as `data` does. */
function countLines(text: string): { labels: number; data: number } {
  let [labels, data] = [0, 0]
  for (let at = 0; at < text.length;) {
    const first = text[at]
    if (first === 'd') data++
    else if (first === 'i' || first === 'e') labels++
    at = first === '\n' ? at + 1 : text.indexOf('\n', at) + 1 || text.length
  }
  return { labels, data }
}
