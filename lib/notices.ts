import type { Bytes, ResponseHeaders } from '#runtime'
import type { ShotgunError } from './errors.js'
import type { PushedResponse } from './http/response.js'
import type { Informational, Protocol } from './http/transport.js'

/** What happens to one stream. */
export type StreamNotice = { ref: number; name?: string } & StreamNoticeBody

export type StreamNoticeBody =
  /** `url` is the one after redirects, without query or credentials. */
  | { type: 'open'; statusCode: number; headers: ResponseHeaders; attempt: number; url: string }
  /** `attempt` is the one that will follow the delay. A clean end has no `error`. */
  | { type: 'retry'; error?: ShotgunError; delay: number; attempt: number }
  /** Another stream holds the checkpoint's lease, and this one waits for it. */
  | { type: 'standby' }
  /** The stream has given up its request for the page's sake. It is no failure, and the way back has no delay. */
  | { type: 'suspended'; reason: 'frozen' | 'cached' | 'hidden' }
  /** `sequence` has left out the event with this id, which had come before. */
  | { type: 'repeated'; id: string }
  | { type: 'paused' }
  | { type: 'resumed' }
  | TextNotice
  | Informational

/** What the server sent that is not an event. */
export type TextNotice =
  | { type: 'comment'; text: string }
  /** A block with no data, and with a name or a line that the standard does not know. */
  | { type: 'ignored'; raw: string }
  /** The lines of an event that the standard does not know. The event follows without them. */
  | { type: 'unknown_field'; raw: string }
  /** The response ended inside a block, which was discarded. */
  | { type: 'incomplete'; raw: string }

/** What happens to a connection's sockets, and to requests that are not streams. */
export type ConnectionNotice =
  | { type: 'up'; origin: string; protocol: Protocol }
  /** `killed` has the refs of the streams that the socket was carrying. */
  | { type: 'down'; origin: string; error?: ShotgunError; killed: number[] }
  | { type: 'push'; origin: string; method: string; path: string; response: Promise<PushedResponse> }
  | { type: 'ping' | 'pong'; data: Bytes }
  | Informational

export type Notice = StreamNotice | (ConnectionNotice & { ref?: undefined; name?: undefined })
