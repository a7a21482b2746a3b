import { runtime } from '#runtime'
import type { EntrySource } from '../delivery/entries.js'
import type { HeaderMap } from '../http/headers.js'
import type { Protocol, Transport } from '../http/transport.js'
import type { Notice } from '../notices.js'
import type { RunningStream, StreamContext } from '../stream/running-stream.js'
import type { Check } from '../util/checks.js'
import { TaskGroup } from '../util/task-group.js'
import type { Location } from './location.js'
import type { CommonOptions } from './options.js'

/** What an entry of the package supplies: the options that it takes, and a client with the transport they call for. */
export interface Platform<C extends Client = Client> {
  readonly checks: Record<string, Check>
  /** The options have been checked. A client `forOneCall` may use an idle socket of an earlier one, and leave its own. */
  createClient(location: Location, options: CommonOptions, forOneCall?: boolean): C
}

export interface SocketsInfo {
  /** Of the latest socket. Over `fetch`, which does not tell, it is `'http/1.1'`. */
  protocol: Protocol
  /** Sockets in the pool. */
  connections: number
  /** Requests waiting for a socket. */
  waiting: number
}

/** The sockets of a connection that does not use `fetch`. */
export interface Sockets {
  /** Resolves once a request could be sent. */
  connect(): Promise<void>
  info(): SocketsInfo
  /** Starts no request that is still waiting. */
  stop(): void
  /** Called once. Resolves when the last socket has closed. */
  close(): Promise<void>
}

/** The inside of a connection: all that its requests and streams share. */
export class Client implements StreamContext {
  readonly origin: string
  readonly headers: HeaderMap
  readonly overFetch: boolean
  readonly timeout: number | undefined
  readonly closingTimeout: number | undefined
  readonly tasks = new TaskGroup()
  readonly streams = new Map<number, RunningStream>()
  readonly unpolled = new Set<EntrySource>()
  /** These two are set by the platform, and may need the client. */
  transport!: Transport
  sockets: Sockets | undefined
  onNotice: ((notice: Notice) => void) | undefined
  #lastRef = 0

  constructor(
    origin: string,
    headers: HeaderMap,
    options: Pick<CommonOptions, 'timeout' | 'closingTimeout'>,
    overFetch: boolean,
  ) {
    this.overFetch = overFetch
    this.origin = origin
    this.headers = headers
    this.timeout = options.timeout
    this.closingTimeout = options.closingTimeout
  }

  nextRef(): number {
    return ++this.#lastRef
  }

  notify(notice: Notice): void {
    this.onNotice?.(notice)
    runtime.publish?.(notice)
  }
}
