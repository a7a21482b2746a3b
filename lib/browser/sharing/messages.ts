// What tabs say to each other. `join`, `probe`, `offer` and the first `hello` go to all; the rest is on one subscriber's channel.
import { isObject } from '../../util/checks.js'

/** It is in the names of locks and channels too, so tabs of another version share among themselves. */
export const VERSION = 2

/** A place in a feed. Only an id is the same on every connection, so it is told from the last one. */
export interface Position {
  id: string
  /** No event has come yet; or the last was the first with this id; or more have come since, with the same or none. */
  seen: 'nothing' | 'the id' | 'more'
  /** When the last event was read, or 0. */
  time: number
}

/** A place in one response: the name of its publisher, and the number of a block. */
export interface Cursor {
  term: string
  seq: number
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

/** A `slot` numbers one lock, a `term` names one publisher, and an `ask` numbers one pull and its answer. */
export type Message =
  | { type: 'join'; slot: number; subscriber: string }
  /** A publisher says `hello` to all when it begins, and to a subscriber that joins. */
  | { type: 'hello'; slot: number; term: string }
  | { type: 'ping' | 'pong'; term: string }
  /** Asks for what follows the block `seq`, or else `position`. The first is answered with the head, and at once. */
  | { type: 'pull'; term: string; ask: number; position: Position; seq: number | undefined; isFirst: boolean }
  /** `position` is left out if the text has not changed it. */
  | {
      type: 'blocks'
      term: string
      ask: number
      text: string
      seq: number
      position?: Position
      head?: Head
      ending?: Ending
    }
  /** The publisher does not have what follows, or cannot be certain what does. */
  | { type: 'miss'; term: string; ask: number }
  /** Asks the publishers below `slot` whether one could go on from here. `isQuiet` if its response has had no event. */
  | { type: 'probe'; slot: number; subscriber: string; position: Position; isQuiet: boolean }
  | { type: 'offer'; slot: number; subscriber: string; position: Position }
  /** A tab in that higher slot is at the same id, and cannot come down. So the subscriber is to probe it in turn. */
  | { type: 'look'; term: string; slot: number }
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

const position = shape({ id: text, seen: text, time: count })
const pair: Test = (value) => Array.isArray(value) && value.length === 2 && value.every(text)
const head = shape({
  url: text,
  headers: (value) => Array.isArray(value) && value.every(pair),
  retry: optional((value) => typeof value === 'number'),
})
const ending = shape({ kind: (value) => value === 'end' || value === 'drop' || value === 'too_large', tail: text })

const SHAPES: Record<Message['type'], Test> = {
  join: shape({ slot: count, subscriber: text }),
  hello: shape({ slot: count, term: text }),
  ping: shape({ term: text }),
  pong: shape({ term: text }),
  pull: shape({ term: text, ask: count, position, seq: optional(count), isFirst: flag }),
  blocks: shape({
    term: text,
    ask: count,
    text,
    seq: count,
    position: optional(position),
    head: optional(head),
    ending: optional(ending),
  }),
  miss: shape({ term: text, ask: count }),
  probe: shape({ slot: count, subscriber: text, position, isQuiet: flag }),
  offer: shape({ slot: count, subscriber: text, position }),
  look: shape({ term: text, slot: count }),
  leave: shape({ term: text, silent: flag }),
}

/** Gives nothing for what is malformed, or from another version. */
export function readMessage(data: unknown): Message | undefined {
  if (!isObject(data) || data.version !== VERSION || typeof data.type !== 'string') return undefined
  return Object.hasOwn(SHAPES, data.type) && SHAPES[data.type as Message['type']](data) ? (data as Message) : undefined
}
