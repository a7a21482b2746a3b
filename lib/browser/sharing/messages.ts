// What tabs say to each other. Only `join` and the first `hello` go to all; the rest is on one subscriber's channel.
import { isObject } from '../../util/checks.js'

/** It is in the names of locks and channels too, so tabs of another version share among themselves. */
export const VERSION = 1

/** A place in a feed: the last event id, and how many events have come since that changed. */
export interface Position {
  id: string
  since: number
}

/** The head of the shared response, and its latest `retry:`. */
export interface Head {
  url: string
  headers: [string, string][]
  retry: number | undefined
}

/** How a response ended. `tail` is the block that it ended in the midst of. */
export interface Ending {
  kind: 'end' | 'drop' | 'too_large'
  tail: string
}

/** A `term` names one publisher. An `ask` numbers one pull, and its answer. */
export type Message =
  | { type: 'join'; subscriber: string }
  /** A publisher says `hello` to all when it begins, and to a subscriber that joins. */
  | { type: 'hello' | 'ping' | 'pong'; term: string }
  /** With `seq` it asks for what follows that block, and waits. Without, it asks what follows `position`.
   * `canWait` if it has no request of its own, and so can wait for the publisher's response to come. */
  | { type: 'pull'; term: string; ask: number; position: Position; seq: number | undefined; canWait: boolean }
  | {
      type: 'blocks'
      term: string
      ask: number
      text: string
      seq: number
      position: Position
      head: Head | undefined
      ending: Ending | undefined
    }
  /** The publisher does not have what follows that position. `latest` is its own. */
  | { type: 'miss'; term: string; ask: number; latest: Position }
  /** `silent` when the subscriber leaves because it has heard nothing from the server for too long. */
  | { type: 'leave'; term: string; silent: boolean }

export type MessageOf<Type extends Message['type']> = Message & { type: Type }

type Test = (value: unknown) => boolean

const text: Test = (value) => typeof value === 'string'
const flag: Test = (value) => typeof value === 'boolean'
const count: Test = (value) => Number.isSafeInteger(value) && (value as number) >= 0
const optional =
  (test: Test): Test =>
  (value) =>
    value === undefined || test(value)
const shape =
  (tests: Record<string, Test>): Test =>
  (value) =>
    isObject(value) && Object.entries(tests).every(([key, test]) => test(value[key]))

const position = shape({ id: text, since: count })
const pair: Test = (value) => Array.isArray(value) && value.length === 2 && value.every(text)
const head = shape({
  url: text,
  headers: (value) => Array.isArray(value) && value.every(pair),
  retry: optional((value) => typeof value === 'number'),
})
const ending = shape({ kind: (value) => value === 'end' || value === 'drop' || value === 'too_large', tail: text })

const SHAPES: Record<Message['type'], Test> = {
  join: shape({ subscriber: text }),
  hello: shape({ term: text }),
  ping: shape({ term: text }),
  pong: shape({ term: text }),
  pull: shape({ term: text, ask: count, position, seq: optional(count), canWait: flag }),
  blocks: shape({ term: text, ask: count, text, seq: count, position, head: optional(head), ending: optional(ending) }),
  miss: shape({ term: text, ask: count, latest: position }),
  leave: shape({ term: text, silent: flag }),
}

/** Gives nothing for what is malformed, or from another version. */
export function readMessage(data: unknown): Message | undefined {
  if (!isObject(data) || data.version !== VERSION || typeof data.type !== 'string') return undefined
  return Object.hasOwn(SHAPES, data.type) && SHAPES[data.type as Message['type']](data) ? (data as Message) : undefined
}
