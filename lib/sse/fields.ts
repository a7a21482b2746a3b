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

/** What some whole blocks say. */
export interface Fields {
  events: SseEvent[]
  /** The last event id after them, and whether they gave one. */
  id: string
  hasId: boolean
  retry: number | undefined
  /** Each with the number of events before it. */
  comments: [after: number, text: string][] | undefined
  /** Whether a line is none that the standard knows. */
  hasUnknown: boolean
}

let fields: Fields | undefined

// The parser keeps nothing from one whole block to the next, so one serves every stream.
const parser = createParser({
  onEvent: ({ event = DEFAULT_EVENT_NAME, data }) => fields!.events.push({ event, data, id: fields!.id }),
  onId(id) {
    fields!.id = id
    fields!.hasId = true
  },
  onRetry: (retry) => (fields!.retry = retry),
  onComment: (text) => (fields!.comments ??= []).push([fields!.events.length, text]),
  onError: ({ type }) => (fields!.hasUnknown ||= type === 'unknown-field'),
})
// Takes it past the start of its input, where it would strip a second byte-order mark.
parser.feed('\n')

/** `blocks` must end with a blank line. `id` is the last event id before them. */
export function readFields(blocks: string, id: string): Fields {
  const result = (fields = { events: [], id, hasId: false, retry: undefined, comments: undefined, hasUnknown: false })
  parser.feed(blocks)
  fields = undefined
  return result
}
