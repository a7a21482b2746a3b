import type { ResponseHeaders } from '../node/link.js'
import { afterMicrotasks } from '../util/async.js'
import { checkOptions } from '../util/checks.js'
import { Engine, type EngineHooks, type StreamContext } from '../stream/running-stream.js'
import { EntryHandler, type Entry, type Mode } from '../delivery/entries.js'
import { Feed, type Outlet } from './feed.js'
import { ASYNC_CHECKS, type BinaryRequestOptions, type FeedOptions, type SseRequestOptions } from '../stream/options.js'
import { planStream } from '../stream/plan.js'

/** The response to an async request. When its last observer or loop leaves, it is cancelled. */
export class Stream<T> extends Feed<T> {
  /** Marks its entries and notices. */
  readonly ref: number
  readonly #engine: Engine

  constructor(engine: Engine) {
    super(() => engine as Outlet<T>)
    this.ref = engine.ref
    this.#engine = engine
  }

  /** Of the latest response. */
  get statusCode(): number {
    return this.#engine.statusCode
  }

  get headers(): ResponseHeaders {
    return this.#engine.headers
  }

  /** The id as of the last event that was delivered, or queued for `events()`. */
  get lastEventId(): string {
    return this.#engine.lastEventId
  }

  /** Ends the stream for good, with no error. */
  cancel(): void {
    this.#engine.cancel()
  }

  /** Stops delivery and the socket. Nothing is dropped. */
  pause(): void {
    this.#engine.delivery.hold(true)
  }

  resume(): void {
    this.#engine.delivery.hold(false)
  }

  /** Reconnects now, from the last event id. */
  restart(): void {
    this.#engine.reconnector.restart()
  }
}

/** Resolves on the headers of the first accepted response. */
export function startStream<T>(
  context: StreamContext,
  method: string,
  path: string,
  options: SseRequestOptions | BinaryRequestOptions,
): Promise<Stream<T>> {
  checkOptions(options, ASYNC_CHECKS)
  const plan = planStream(context, { mode: options.asyncMode ?? 'binary', cold: false, method, path }, options)
  const handleEvent = options.handleEvent as ((entry: Entry) => unknown) | undefined
  return new Promise((resolve, reject) => {
    const engine: Engine = new Engine(context, plan, {
      onStarted(error) {
        if (error) return reject(error)
        resolve(new Stream(engine))
        if (!handleEvent) return
        const handler = new EntryHandler(engine, handleEvent)
        engine.attach(handler, true)
        // The caller gets the stream first, so that the handler can use it.
        afterMicrotasks(() => handler.proceed())
      },
    })
  })
}

/** Starts the request of one subscription. The options must have been checked. */
export function startFeed<T>(
  context: StreamContext,
  mode: Mode,
  path: string,
  options: FeedOptions,
  hooks: EngineHooks = {},
): Outlet<T> {
  const plan = planStream(context, { mode, cold: true, method: options.method ?? 'GET', path }, options)
  return new Engine(context, plan, hooks) as Outlet<T>
}
