// The entry `shotgun-sse/eventsource` for Node, Bun and Deno.
import type { ConnectionOptions } from '../node/options.js'
import { nodePlatform } from '../node/platform.js'
import { BaseEventSource } from './event-source.js'

export { ErrorEvent, type EventSourceEventMap } from './event-source.js'

export interface EventSourceInit extends ConnectionOptions {
  /** With `fetch`, sends cookies to other origins too. On our own sockets cookies come from `cookieJar`. */
  withCredentials?: boolean
}

/** The WHATWG class, with HTTP/2, proxies and the other connection options. */
export class EventSource extends BaseEventSource {
  constructor(url: string | URL, init?: EventSourceInit) {
    super(nodePlatform, url, init)
  }
}
