import { runtime } from '#runtime'
import type { EntrySource } from '../delivery/entries.js'
import type { HeaderMap } from '../http/headers.js'
import type { Transport } from '../http/transport.js'
import type { Notice } from '../notices.js'
import type { RunningStream, StreamContext } from '../stream/running-stream.js'
import type { Check } from '../util/checks.js'
import { TaskGroup } from '../util/task-group.js'
import type { Location } from './location.js'
import type { CommonOptions } from './options.js'

/** What an entry of the package supplies: the options that it takes, and a client with the transport they call for. */
export interface Platform<C extends Client = Client> {
  readonly checks: Record<string, Check>
  /** The options have been checked. */
  createClient(location: Location, options: CommonOptions): C
}

/** The inside of a connection: all that its requests and streams share. */
export class Client implements StreamContext {
  readonly origin: string
  readonly headers: HeaderMap
  readonly timeout: number | undefined
  readonly closingTimeout: number | undefined
  readonly tasks = new TaskGroup()
  readonly streams = new Map<number, RunningStream>()
  readonly unpolled = new Set<EntrySource>()
  /** Set by the platform, whose transport may need the client. */
  transport!: Transport
  onNotice: ((notice: Notice) => void) | undefined
  #lastRef = 0

  constructor(origin: string, headers: HeaderMap, options: Pick<CommonOptions, 'timeout' | 'closingTimeout'>) {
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
