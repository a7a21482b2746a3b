import { aBasicAuth, type RequestHeaders } from '../http/headers.js'
import type { Credentials } from '../http/origin.js'
import type { Fetch } from '../http/transport.js'
import { aDelay, aFunction, aTimeout, checkedOnUse, oneOf, type Checks } from '../util/checks.js'

/** The connection options that every runtime has. */
export interface CommonOptions {
  /** Sent with every request, unless that has its own of the same name. Default: on Node, a `User-Agent`. */
  headers?: RequestHeaders
  /** Sent with every request, unless that has its own. Default: the credentials in the URL, if any. */
  basicAuth?: Credentials
  /** The `timeout` of every request that has none of its own. Default 5000, or 60000 for `sse()` and `binary()`. */
  timeout?: number
  /** Longest wait of `shutdown()`, and of a WebSocket's closing handshake. Default 15000. */
  closingTimeout?: number
  /** Requests go through this function. Default: the global one in the web build, and our own sockets on Node. */
  fetch?: Fetch
  /** Passed to `fetch`. Default: that of `fetch`, which is `'same-origin'`. */
  credentials?: 'omit' | 'same-origin' | 'include'
}

export const DEFAULT_CLOSING_TIMEOUT = 15_000

export const COMMON_CHECKS: Checks<CommonOptions> = {
  headers: checkedOnUse,
  basicAuth: aBasicAuth,
  timeout: aTimeout,
  closingTimeout: aDelay,
  fetch: aFunction,
  credentials: oneOf('omit', 'same-origin', 'include'),
}
