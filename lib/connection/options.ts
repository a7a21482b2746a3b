import { aBasicAuth, type RequestHeaders } from '../http/headers.js'
import type { Credentials } from '../http/origin.js'
import type { Fetch } from '../http/transport.js'
import { aDelay, aFunction, aTimeout, checkedOnUse, oneOf, type Checks } from '../util/checks.js'

/** The connection options that every runtime has. */
export interface CommonOptions {
  /** Defaults for its requests. */
  headers?: RequestHeaders
  basicAuth?: Credentials
  timeout?: number
  /** Longest wait of `shutdown()`, and of a WebSocket's closing handshake. Default 15000. */
  closingTimeout?: number
  /** Requests go through this function, and no socket is dialled. The web build defaults to the global one. */
  fetch?: Fetch
  /** Passed to `fetch`. */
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
