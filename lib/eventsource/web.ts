// The entry `shotgun-sse/eventsource` for browsers and workers.
import { webPlatform } from '../fetch/platform.js'
import { BaseEventSource } from './event-source.js'
import type { CommonInit } from './options.js'

export type { EventSourceEventMap } from './event-source.js'
export { ErrorEvent } from './events.js'

export type EventSourceInit = CommonInit

/** The WHATWG class on `fetch`, so that it can send headers. */
export class EventSource extends BaseEventSource {
  constructor(...args: [url: string | URL, init?: EventSourceInit]) {
    super(webPlatform, args)
  }
}
