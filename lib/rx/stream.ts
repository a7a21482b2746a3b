import { runtime, type ResponseHeaders } from '#runtime'
import type { Entry } from '../delivery/entries.js'
import { entryHandler } from '../delivery/entry-handler.js'
import { REQUEST_CHECKS } from '../http/sync-request.js'
import { configureStream } from '../stream/config.js'
import { STREAM_CHECKS, type BinaryRequestOptions, type SseRequestOptions } from '../stream/options.js'
import { RunningStream, type StreamContext } from '../stream/running-stream.js'
import { aBoolean, aFunction, checkOptions, oneOf, type Checks } from '../util/checks.js'
import { Feed } from './feed.js'
import { fromDelivery } from './from-delivery.js'

/** The response to an async request. When its last observer or loop leaves, it is cancelled. */
export class Stream<T> extends Feed<T> {
  /** Marks its entries and notices. */
  readonly ref: number
  readonly #stream: RunningStream

  constructor(stream: RunningStream) {
    super(fromDelivery(() => stream.delivery))
    this.ref = stream.ref
    this.#stream = stream
  }

  /** Keeps Vue from putting it in a proxy, through which its private members cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Stream'
  }

  /** Of the latest response. */
  get statusCode(): number {
    return this.#stream.head!.statusCode
  }

  get headers(): ResponseHeaders {
    return this.#stream.head!.headers
  }

  /** The id as of the last event that was delivered, or queued for `events()`. */
  get lastEventId(): string {
    const { delivery } = this.#stream
    return delivery.claimed ? delivery.pending.cursor : delivery.lastCursor
  }

  /** Ends the stream for good, with no error. */
  cancel(): void {
    this.#stream.cancel()
  }

  /** Stops delivery and the socket. Called by an observer, it also keeps the event from being done until `resume()`. */
  pause(): void {
    this.#stream.delivery.setPaused(true)
  }

  /** Undoes `pause()`. */
  resume(): void {
    this.#stream.delivery.setPaused(false)
  }

  /** Reconnects now, from the last event id. */
  restart(): void {
    this.#stream.lifecycle.restart()
  }
}

const ASYNC_REQUEST_CHECKS: Checks<SseRequestOptions & { maxBodySize: number }> = {
  ...STREAM_CHECKS,
  // Of no effect here, but one set of options may serve sync and async requests alike.
  maxBodySize: REQUEST_CHECKS.maxBodySize,
  async: aBoolean,
  asyncMode: oneOf('binary', 'sse'),
  handleEvent: aFunction,
}

/** Resolves on the headers of the first accepted response. */
export function startStream<T>(
  context: StreamContext,
  method: string,
  path: string,
  options: SseRequestOptions | BinaryRequestOptions,
): Promise<Stream<T>> {
  checkOptions(options, ASYNC_REQUEST_CHECKS)
  const config = configureStream(context, { mode: options.asyncMode ?? 'binary', cold: false, method, path }, options)
  const handleEvent = options.handleEvent as ((entry: Entry) => unknown) | undefined
  return new Promise((resolve, reject) => {
    const stream = new RunningStream(context, config, runtime.captureContext())
    stream.onStarted = (error) => {
      if (error) return reject(error)
      resolve(new Stream(stream))
      if (handleEvent) stream.delivery.attach(entryHandler(stream, handleEvent, stream.inContext), true)
    }
    stream.start()
  })
}
