import { runtime, type Bytes } from '#runtime'
import { Observable, Subject } from '#rxjs'
import type { Entry, Mode } from '../delivery/entries.js'
import { PollQueue } from '../delivery/poll-queue.js'
import { invalid } from '../errors.js'
import type { Body } from '../http/body.js'
import { handle, type HandleOptions, type Handler } from '../http/handle.js'
import type { Response } from '../http/response.js'
import { syncRequest, type RequestOptions } from '../http/sync-request.js'
import type { Notice } from '../notices.js'
import { Feed } from '../rx/feed.js'
import { fromDelivery } from '../rx/from-delivery.js'
import { startStream, type Stream } from '../rx/stream.js'
import type { SseEvent } from '../sse/fields.js'
import { configureStream } from '../stream/config.js'
import { FEED_CHECKS, type BinaryRequestOptions, type FeedOptions, type SseRequestOptions } from '../stream/options.js'
import { RunningStream } from '../stream/running-stream.js'
import { checkOptions, isRecord } from '../util/checks.js'
import { Deadline } from '../util/timers.js'
import type { Client, SocketsInfo } from './client.js'
import { DEFAULT_CLOSING_TIMEOUT } from './options.js'

/** A request whose result follows from its options. `Args` are what comes before them. */
export interface Verb<Args extends unknown[]> {
  (...args: [...Args, options: SseRequestOptions]): Promise<Stream<SseEvent>>
  (...args: [...Args, options: BinaryRequestOptions]): Promise<Stream<Bytes>>
  (...args: [...Args, options?: RequestOptions]): Promise<Response>
}

export type PathVerb = Verb<[path: string]>
export type BodyVerb = Verb<[path: string, body: Body | null | undefined]> & ((path: string) => Promise<Response>)

export interface ConnectionInfo extends SocketsInfo {
  origin: string
  /** Streams that have not ended, counting those between attempts. */
  streams: number
  /** Entries that `events()` would return. */
  queued: number
}

type AnyOptions = RequestOptions | SseRequestOptions | BinaryRequestOptions

/** A connection to one origin. It outlives its sockets, and dials again when it needs to. */
export class Connection implements AsyncDisposable {
  /** What happens to the connection and all its streams. It completes on close. */
  readonly notices: Observable<Notice>

  /** A request with any method. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly request = this.#request.bind(this) as Verb<[method: string, path: string]>
  /** A GET request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly get = this.#request.bind(this, 'GET') as PathVerb
  /** A HEAD request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly head = this.#request.bind(this, 'HEAD') as PathVerb
  /** An OPTIONS request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly options = this.#request.bind(this, 'OPTIONS') as PathVerb
  /** A DELETE request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly delete = this.#request.bind(this, 'DELETE') as PathVerb
  /** A POST request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly post = this.#requestWithBody.bind(this, 'POST') as BodyVerb
  /** A PUT request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly put = this.#requestWithBody.bind(this, 'PUT') as BodyVerb
  /** A PATCH request. It resolves to the whole response, or with `async: true` to a `Stream`. */
  readonly patch = this.#requestWithBody.bind(this, 'PATCH') as BodyVerb

  readonly #client: Client
  readonly #pollQueue: PollQueue
  readonly #notices = new Subject<Notice>()
  readonly #closed: Promise<void>
  #onClosed!: () => void
  #state: 'open' | 'draining' | 'closed' = 'open'
  #closingDeadline: Deadline | undefined

  constructor(client: Client) {
    this.#client = client
    this.#pollQueue = new PollQueue(client.unpolled)
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve))
    this.notices = new Observable((subscriber) => {
      const inContext = runtime.captureContext()
      return this.#notices.subscribe({
        next: (notice) => inContext(() => subscriber.next(notice)),
        complete: () => inContext(() => subscriber.complete()),
      })
    })
    client.onNotice = (notice) => this.#notices.next(notice)
  }

  /** Keeps Vue from putting it in a proxy, through which its private members cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Connection'
  }

  /** Events from a request that each subscription or loop makes for itself. */
  sse(path: string, options: FeedOptions = {}): Feed<SseEvent> {
    return this.#feed('sse', path, options)
  }

  /** Chunks from a request that each subscription or loop makes for itself. */
  binary(path: string, options: FeedOptions = {}): Feed<Bytes> {
    return this.#feed('binary', path, options)
  }

  /** Removes and returns the queued entries of all its streams, oldest first. It works after `close()`. */
  events(): Entry[] {
    return this.#pollQueue.collect()
  }

  /** Cancels the stream with that `ref`. Does nothing if it has ended. */
  cancel(ref: number): void {
    if (!Number.isInteger(ref)) throw invalid('ref must be the ref of a stream')
    this.#client.streams.get(ref)?.cancel()
  }

  /** Folds a response of any status, and resolves to what `handleFinish` returns. */
  async handle<State, Result>(
    method: string,
    path: string,
    handler: Handler<State, Result>,
    options: HandleOptions = {},
  ): Promise<Result> {
    return handle(this.#client, method, path, handler, options)
  }

  /** The origin and the protocol, and counts of sockets, streams, queued entries and waiting requests. */
  info(): ConnectionInfo {
    const { origin, streams } = this.#client
    const sockets = this.#client.sockets?.info() ?? { protocol: 'http/1.1', connections: 0, waiting: 0 }
    return { origin, ...sockets, streams: streams.size, queued: this.#pollQueue.depth }
  }

  /** Ends everything now. Resolves when the sockets are closed and checkpoints are saved. */
  close(): Promise<void> {
    if (this.#state !== 'closed') void this.#close()
    return this.#closed
  }

  /** Takes no new work, and closes when the running work has finished or `closingTimeout` has passed. */
  shutdown(): Promise<void> {
    if (this.#state === 'open') {
      const close = (): void => void this.close()
      this.#state = 'draining'
      this.#closingDeadline = new Deadline(this.#client.closingTimeout ?? DEFAULT_CLOSING_TIMEOUT, close)
      this.#client.tasks.windDown(close)
    }
    return this.#closed
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #close(): Promise<void> {
    const client = this.#client
    this.#state = 'closed'
    this.#closingDeadline?.cancel()
    // First, or the socket that each cancelled request frees would be lent to the next in line.
    client.sockets?.stop()
    client.tasks.close()
    await client.sockets?.close()
    await client.tasks.writesDone()
    this.#notices.complete()
    this.#onClosed()
  }

  async #request(method: string, path: string, options: AnyOptions = {}): Promise<Response | Stream<unknown>> {
    if (options?.async === true) return startStream(this.#client, method, path, options)
    return syncRequest(this.#client, method, path, options)
  }

  async #requestWithBody(method: string, path: string, body?: Body | null, options: AnyOptions = {}): Promise<unknown> {
    if (body == null || !isRecord(options)) return this.#request(method, path, options)
    if (options.body != null) throw invalid('body cannot be given both as an argument and as an option')
    return this.#request(method, path, { ...options, body })
  }

  #feed<T>(mode: Mode, path: string, options: FeedOptions): Feed<T> {
    return new Feed(
      fromDelivery((inContext) => {
        checkOptions(options, FEED_CHECKS)
        const config = configureStream(
          this.#client,
          { mode, cold: true, method: options.method ?? 'GET', path },
          options,
        )
        return new RunningStream(this.#client, config, inContext).start().delivery
      }),
    )
  }
}
