import { channel } from 'node:diagnostics_channel'
import type { ShotgunError } from './errors.js'
import type { PushedResponse } from './node/http2/push.js'
import type { Protocol, ResponseHeaders } from './node/link.js'

/** What happens to one stream. */
export type StreamNotice = { ref: number } & StreamHappening

export type StreamHappening =
  | { type: 'open'; statusCode: number; headers: ResponseHeaders; attempt: number }
  /** `attempt` is the one that will follow the delay. A clean end has no `error`. */
  | { type: 'retry'; error?: ShotgunError; delay: number; attempt: number }
  | { type: 'comment'; text: string }
  /** The response ended inside a block, which was discarded. */
  | { type: 'incomplete'; raw: string }
  | { type: 'paused' }
  | { type: 'resumed' }
  | Informational

export interface Informational {
  type: 'informational'
  statusCode: number
  headers: ResponseHeaders
}

/** What happens to a connection's sockets, and to requests that are not streams. */
export type ConnectionNotice =
  | { type: 'up'; origin: string; protocol: Protocol }
  /** `killed` has the refs of the streams that the socket was carrying. */
  | { type: 'down'; origin: string; error?: ShotgunError; killed: number[] }
  | { type: 'push'; origin: string; method: string; path: string; response: Promise<PushedResponse> }
  | { type: 'ping' | 'pong'; data: Buffer }
  | Informational

export type Notice = StreamNotice | (ConnectionNotice & { ref?: undefined })

const diagnostics = channel('shotgun-sse')

export function publish(notice: Notice): void {
  if (diagnostics.hasSubscribers) diagnostics.publish(notice)
}
