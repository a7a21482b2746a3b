// The entry `shotgun-sse/eventsource` for browsers and workers.
import type { CommonOptions } from '../connection/options.js'
import { webPlatform } from '../fetch/platform.js'
import { BaseEventSource } from './event-source.js'

export { ErrorEvent, type EventSourceEventMap } from './event-source.js'

export interface EventSourceInit extends CommonOptions {
  /** Sends cookies to other origins too. */
  withCredentials?: boolean
}

/** The WHATWG class on `fetch`, so that it can send headers. */
export class EventSource extends BaseEventSource {
  constructor(url: string | URL, init?: EventSourceInit) {
    super(webPlatform, url, init)
  }
}
