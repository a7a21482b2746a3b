/// <reference types="node" preserve="true" />
// The entry for Node, Bun and Deno.
import { openOn } from './connection/open.js'
import { feedAt } from './connection/sse.js'
import type { Scheme } from './http/origin.js'
import { NodeConnection as Connection } from './node/connection.js'
import type { ConnectionOptions } from './node/options.js'
import { nodePlatform } from './node/platform.js'
import type { Feed } from './rx/feed.js'
import type { SseEvent } from './sse/fields.js'
import type { FeedOptions } from './stream/options.js'

export * from './exports.js'
export { fileCheckpoint } from './node/checkpoint/file-checkpoint.js'
export { redisCheckpoint } from './node/checkpoint/redis-checkpoint.js'
export { defineProfile } from './node/options.js'

export type { RedisCheckpointOptions } from './node/checkpoint/redis-checkpoint.js'
export type { RedisClient } from './node/checkpoint/redis-script.js'
export type { CookieJar } from './node/cookies.js'
export type { ProxyOption } from './node/dial/proxy-route.js'
export type { TlsOptions } from './node/dial/tls.js'
export type { PoolOptions } from './node/pool/policy.js'
export type { TunnelOptions } from './node/socket/raw.js'
export type { Frame, WebSocket, WebSocketOptions } from './node/socket/websocket-options.js'
export type { RequestTrace } from './node/tracing.js'
export type { Connection, ConnectionOptions }

export interface SseOptions extends FeedOptions, ConnectionOptions {}

/** Opens a connection, and resolves once a socket is up. The scheme defaults to `http`, or to `https` on port 443. */
export function open(host: string, port: number, scheme?: Scheme, options?: ConnectionOptions): Promise<Connection>
/** Opens a connection with the scheme `http`, or `https` on port 443. */
export function open(host: string, port: number, options?: ConnectionOptions): Promise<Connection>
/** Opens a connection to an origin, such as `https://example.com`. */
export function open(origin: string | URL, options?: ConnectionOptions): Promise<Connection>
export function open(...args: unknown[]): Promise<Connection> {
  return openOn(nodePlatform, Connection, args)
}

/** The events at a URL. Each subscription or loop has a socket to itself, which the next may use afterwards. */
export function sse(url: string | URL, options: SseOptions = {}): Feed<SseEvent> {
  return feedAt(nodePlatform, url, options)
}
