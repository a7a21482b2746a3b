import type { Duplex } from 'node:stream'
import { Subject, type Observable } from 'rxjs'
import { invalid } from '../errors.js'
import type { Body } from '../http/body.js'
import { handle, type HandleOptions, type Handler } from '../http/handle.js'
import type { HeadOptions } from '../http/request.js'
import type { Response } from '../http/response.js'
import { syncRequest, type RequestOptions } from '../http/sync-request.js'
import type { Notice } from '../notices.js'
import type { TunnelOptions } from '../node/socket/raw.js'
import type { WebSocket, WebSocketOptions } from '../node/socket/websocket-options.js'
import type { SseEvent } from '../sse/fields.js'
import type { Entry, Mode } from '../delivery/entries.js'
import { Feed } from '../rx/feed.js'
import { FEED_CHECKS, type BinaryRequestOptions, type FeedOptions, type SseRequestOptions } from '../stream/options.js'
import { startFeed, startStream, type Stream } from '../rx/stream.js'
import type { Protocol } from '../node/link.js'
import { checkOptions, isRecord } from '../util/checks.js'
import { startTimer, type Timer } from '../util/timers.js'
import type { Client } from './client.js'

/** A request whose result follows from its options. `Args` are what comes before them. */
export interface Verb<Args extends unknown[]> {
  (...args: [...Args, options: SseRequestOptions]): Promise<Stream<SseEvent>>
  (...args: [...Args, options: BinaryRequestOptions]): Promise<Stream<Buffer>>
  (...args: [...Args, options?: RequestOptions]): Promise<Response>
}

export type PathVerb = Verb<[path: string]>
export type BodyVerb = Verb<[path: string, body: Body | null | undefined]> & ((path: string) => Promise<Response>)

export interface ConnectionInfo {
  origin: string
  /** Of the latest socket. */
  protocol: Protocol
  /** Sockets in the pool. */
  connections: number
  /** Streams that have not ended, counting those between attempts. */
  streams: number
  /** Entries that `events()` would return. */
  queued: number
  /** Requests waiting for a socket. */
  waiting: number
}

type AnyOptions = RequestOptions | SseRequestOptions | BinaryRequestOptions

/** A connection to one origin. It outlives its sockets, and dials again when it needs to. */
export class Connection implements AsyncDisposable {
  /** What happens to the connection and all its streams. It completes on close. */
  readonly notices: Observable<Notice>

  readonly request = this.#request.bind(this) as Verb<[method: string, path: string]>
  readonly get = this.#request.bind(this, 'GET') as PathVerb
  readonly head = this.#request.bind(this, 'HEAD') as PathVerb
  readonly options = this.#request.bind(this, 'OPTIONS') as PathVerb
  readonly delete = this.#request.bind(this, 'DELETE') as PathVerb
  readonly post = this.#requestWithBody.bind(this, 'POST') as BodyVerb
  readonly put = this.#requestWithBody.bind(this, 'PUT') as BodyVerb
  readonly patch = this.#requestWithBody.bind(this, 'PATCH') as BodyVerb

  readonly #client: Client
  readonly #notices = new Subject<Notice>()
  readonly #closed: Promise<void>
  #onClosed!: () => void
  #state: 'open' | 'draining' | 'closed' = 'open'
  #closingTimer: Timer

  constructor(client: Client) {
    this.#client = client
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve))
    this.notices = this.#notices.asObservable()
    client.onNotice = (notice) => this.#notices.next(notice)
  }

  /** Events from a request that each subscription or loop makes for itself. */
  sse(path: string, options: FeedOptions = {}): Feed<SseEvent> {
    return this.#feed('sse', path, options)
  }

  /** Chunks from a request that each subscription or loop makes for itself. */
  binary(path: string, options: FeedOptions = {}): Feed<Buffer> {
    return this.#feed('binary', path, options)
  }

  /** Removes and returns the queued entries of all its streams, oldest first. It works after `close()`. */
  events(): Entry[] {
    return this.#client.mailbox.collect()
  }

  /** Does nothing if that stream has ended. */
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

  /** Opens a WebSocket, on a socket of its own. */
  async websocket(path: string, options: WebSocketOptions = {}): Promise<WebSocket> {
    const { openWebSocket } = await import('../node/socket/websocket.js')
    return openWebSocket(this.#client, path, options)
  }

  /** Switches a socket of its own to another protocol, by HTTP/1.1 Upgrade. */
  async upgrade(path: string, protocol: string, options: HeadOptions = {}): Promise<Duplex> {
    const { upgrade } = await import('../node/socket/raw.js')
    return upgrade(this.#client, path, protocol, options)
  }

  /** A socket to the origin, through any proxies, with TLS if the scheme is https. */
  async tunnel(options: TunnelOptions = {}): Promise<Duplex> {
    const { tunnel } = await import('../node/socket/raw.js')
    return tunnel(this.#client, options)
  }

  info(): ConnectionInfo {
    const { origin, home, sites, streams, mailbox } = this.#client
    return {
      origin: origin.href,
      protocol: home.pool.protocol!,
      connections: sites.reduce((sum, { pool }) => sum + pool.connections, 0),
      streams: streams.size,
      queued: mailbox.depth,
      waiting: sites.reduce((sum, { pool }) => sum + pool.waiting, 0),
    }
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
      this.#closingTimer = startTimer(this.#client.settings.closingTimeout, close)
      this.#client.lifetime.windDown(close)
    }
    return this.#closed
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #close(): Promise<void> {
    const client = this.#client
    this.#state = 'closed'
    clearTimeout(this.#closingTimer)
    // First, or the socket that each cancelled request frees would be lent to the next in line.
    for (const site of client.sites) site.pool.stopLending()
    client.lifetime.close()
    await client.disconnect()
    await client.lifetime.writesDone()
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
    return new Feed(() => {
      checkOptions(options, FEED_CHECKS)
      return startFeed(this.#client, mode, path, options)
    })
  }
}
