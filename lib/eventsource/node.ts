// The entry `shotgun-sse/eventsource` for Node, Bun and Deno.
import type { ConnectionOptions } from '../node/options.js'
import { nodePlatform } from '../node/platform.js'
import { BaseEventSource } from './event-source.js'
import type { CommonInit } from './options.js'

export type { EventSourceEventMap } from './event-source.js'
export { ErrorEvent } from './events.js'

export interface EventSourceInit extends CommonInit, ConnectionOptions {}

/** The WHATWG class, with HTTP/2, proxies and the other connection options. */
export class EventSource extends BaseEventSource {
  constructor(...args: [url: string | URL, init?: EventSourceInit]) {
    super(nodePlatform, args)
  }
}
