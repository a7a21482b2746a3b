import type { Bytes, ResponseHeaders } from '#runtime'
import type { ShotgunError } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { noop } from '../util/async.js'
import { KiB, totalLength } from '../util/bytes.js'
import type { InContext } from '../util/runtime.js'
import { startBackgroundTimer } from '../util/timers.js'
import type { Request } from './request.js'

export type Protocol = 'h2' | 'http/1.1'

/** The platform's `fetch`, or anything that is called like it. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>

/** How the requests of one connection reach a server: Node's sockets, or `fetch`. */
export interface Transport {
  /**
   * Sends one request, and decodes the body of its response. It follows no redirect that it is able to show.
   * The receiver is not called before this returns, and is called in the async context of this call.
   */
  send(request: Request, options: SendOptions, receiver: Receiver): Flow
}

/** The notice of a 1xx response. */
export interface Informational {
  type: 'informational'
  statusCode: number
  headers: ResponseHeaders
}

export interface SendOptions {
  poolTimeout?: number | undefined
  /** The async context of the call, if the caller has captured it already. */
  inContext?: InContext
  /** Hears of 1xx responses. */
  listener?: { notify(notice: Informational): void }
  /** The stream that this request serves. */
  ref?: number
  /**
   * The body goes to the event parser: it has to be decoded, and the server's chunk boundaries are of no use.
   * The receiver copies what it keeps, so a chunk's memory may be used again once `onData` returns.
   */
  forEvents?: boolean
  streamState?: StreamState | undefined
}

/** What a stream and `sharedFetch` tell each other. It lasts from one attempt to the next. */
export interface StreamState {
  readonly idParam?: string | undefined
  readonly idOf?: ((event: SseEvent) => string | undefined) | undefined
  /** Set if the attempt ends only so that the stream can change to another tab's response. */
  isHandover?: boolean
  /** Where the stream has got to, as `sharedFetch` sees it. */
  place?: unknown
}

/** The key under which `fetch` is given that in its init. */
export const STREAM_STATE: unique symbol = Symbol.for('shotgun-sse.streamState')

/** Hears one response: headers, any data, then the end or an error. An error may also come first. */
export interface Receiver {
  /** `url` is given by a transport that has followed redirects itself. */
  onHeaders(statusCode: number, headers: ResponseHeaders, url?: string): void
  /** What one read brought. */
  onData(chunks: Bytes[]): void
  onEnd(trailers: ResponseHeaders): void
  onError(error: ShotgunError): void
}

/** Controls one response. */
export interface Flow {
  /** Stops reading. What has been read, up to the end of the response, is still delivered. */
  pause(): void
  resume(): void
  /** The receiver hears nothing more. `reason` is the failure, unless the response is just no longer wanted. */
  abort(reason?: AbortReason): void
}

/** With `'drain'` the response is about to end, so it is read on for a little, to leave its socket for the next request. */
export type AbortReason = Error | 'drain'

const MAX_DRAINED = 64 * KiB

/** Discards the rest of a body, and calls `abort` if that is too long or takes too long. */
export function drainingReceiver(timeLimit: number, abort: () => void): Receiver {
  const timer = startBackgroundTimer(timeLimit, abort)
  const onOver = (): void => clearTimeout(timer)
  let size = 0
  const onData = (chunks: Bytes[]): void => {
    if ((size += totalLength(chunks)) <= MAX_DRAINED) return
    onOver()
    abort()
  }
  return { onHeaders: noop, onData, onEnd: onOver, onError: onOver }
}

/** A receiver that passes on whatever `own` does not take. */
export function passingOn(receiver: Receiver, own: Partial<Receiver>): Receiver {
  return {
    onHeaders: (statusCode, headers, url) => receiver.onHeaders(statusCode, headers, url),
    onData: (chunks) => receiver.onData(chunks),
    onEnd: (trailers) => receiver.onEnd(trailers),
    onError: (error) => receiver.onError(error),
    ...own,
  }
}

/** Whether a request with this method may be sent again unasked. */
export function isSafe(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS'
}
