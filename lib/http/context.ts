import type { Notice } from '../notices.js'
import type { HeaderMap } from '../node/link.js'
import type { Origin } from './origin.js'
import type { Lifetime } from '../util/lifetime.js'
import type { Network } from './exchange.js'

/** What a request needs of its connection. */
export interface Context extends Network {
  readonly origin: Origin
  readonly headers: HeaderMap
  /** The connection's default, if it was given one. */
  readonly timeout: number | undefined
  readonly lifetime: Lifetime
  notify(notice: Notice): void
}
