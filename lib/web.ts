/// <reference lib="esnext.disposable" preserve="true" />
// The entry for browsers and workers.
import { Connection } from './connection/connection.js'
import { openOn } from './connection/open.js'
import type { CommonOptions as ConnectionOptions } from './connection/options.js'
import { feedAt } from './connection/sse.js'
import { webPlatform } from './fetch/platform.js'
import type { Scheme } from './http/origin.js'
import type { Feed } from './rx/feed.js'
import type { SseEvent } from './sse/fields.js'
import type { FeedOptions } from './stream/options.js'

export * from './exports.js'
export type { Connection, ConnectionOptions }

export interface SseOptions extends FeedOptions, ConnectionOptions {}

/** Opens a connection, at once: `fetch` opens the sockets. The scheme defaults to `http`, or `https` on port 443. */
export function open(host: string, port: number, scheme?: Scheme, options?: ConnectionOptions): Promise<Connection>
/** Opens a connection with the scheme `http`, or `https` on port 443. */
export function open(host: string, port: number, options?: ConnectionOptions): Promise<Connection>
/** Opens a connection to an origin, such as `https://example.com`. */
export function open(origin: string | URL, options?: ConnectionOptions): Promise<Connection>
export function open(...args: unknown[]): Promise<Connection> {
  return openOn(webPlatform, Connection, args)
}

/** The events at a URL, which may be relative to the page's. Each subscription or loop makes a request of its own. */
export function sse(url: string | URL, options: SseOptions = {}): Feed<SseEvent> {
  return feedAt(webPlatform, url, options)
}
