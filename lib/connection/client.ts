import { runtime } from '#runtime'
import type { HeaderMap } from '../http/headers.js'
import type { Transport } from '../http/transport.js'
import type { Notice } from '../notices.js'
import type { ConnectionContext } from '../stream/connection-stream.js'
import type { StreamContext } from '../stream/running-stream.js'
import type { Check } from '../util/checks.js'
import { TaskGroup } from '../util/task-group.js'
import type { Location } from './location.js'
import type { CommonOptions } from './options.js'

/** What an entry of the package supplies: the options that it takes, and a client with the transport they call for. */
export interface Platform<C extends StreamContext = StreamContext> {
  readonly checks: Record<string, Check>
  /** The options have been checked. */
  createClient(location: Location, options: CommonOptions): C
}

/** The inside of a connection: all that its requests and streams share. */
export class Client implements ConnectionContext {
  readonly origin: string
  readonly headers: HeaderMap
  readonly timeout: number | undefined
  readonly closingTimeout: number | undefined
  readonly tasks = new TaskGroup()
  transport!: Transport
  streams: ConnectionContext['streams']
  unpolled: ConnectionContext['unpolled']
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
