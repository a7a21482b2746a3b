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

/** What one block says. A field that it lacks is `undefined`. */
export interface Fields {
  event: string | undefined
  data: string | undefined
  id: string | undefined
  retry: number | undefined
}

let fields: Fields

// The parser keeps nothing from one whole block to the next, so one serves every stream.
const parser = createParser({
  onEvent({ event, data }) {
    fields.event = event
    fields.data = data
  },
  onId: (id) => (fields.id = id),
  onRetry: (retry) => (fields.retry = retry),
})
// Takes it past the start of its input, where it would strip a second byte-order mark.
parser.feed('\n')

/** `block` must end with its blank line. */
export function readFields(block: string): Fields {
  fields = { event: undefined, data: undefined, id: undefined, retry: undefined }
  parser.feed(block)
  return fields
}
