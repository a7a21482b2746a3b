import { invalid } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { Feed } from '../rx/feed.js'
import { FEED_CHECKS, type FeedOptions } from '../stream/options.js'
import { startFeed } from '../rx/stream.js'
import type { Scheme } from '../http/origin.js'
import { checkOptions, isObject } from '../util/checks.js'
import { readHostAndPort, readOrigin, readUrl, type Location } from './address.js'
import { Client } from './client.js'
import { Connection } from './connection.js'
import { CONNECTION_CHECKS, resolveSettings, type ConnectionOptions } from './options.js'

/** Resolves once a socket is up. The scheme defaults to `http`, or to `https` on port 443. */
export function open(host: string, port: number, scheme?: Scheme, options?: ConnectionOptions): Promise<Connection>
export function open(host: string, port: number, options?: ConnectionOptions): Promise<Connection>
export function open(origin: string | URL, options?: ConnectionOptions): Promise<Connection>
export async function open(...args: unknown[]): Promise<Connection> {
  const [{ origin, credentials }, options = {}] = readArguments(args)
  checkOptions(options, CONNECTION_CHECKS)
  const client = new Client(origin, resolveSettings(origin, options as ConnectionOptions, credentials))
  const connection = new Connection(client)
  try {
    await client.home.pool.connect()
  } catch (error) {
    await connection.close()
    throw error
  }
  return connection
}

function readArguments([first, second, third, fourth]: unknown[]): [Location, options: unknown] {
  if (second === undefined || isObject(second)) {
    if (typeof first === 'string' && !/[:/]/.test(first)) throw invalid('Give a host and a port, or an origin URL')
    return [readOrigin(first), second]
  }
  if (isObject(third) && fourth === undefined) return [readHostAndPort(first, second), third]
  return [readHostAndPort(first, second, third), fourth]
}

export interface SseOptions extends FeedOptions, ConnectionOptions {}

const SSE_CHECKS = { ...CONNECTION_CHECKS, ...FEED_CHECKS }

/** The events at a URL. Each subscription or loop has a connection of its own, which is closed afterwards. */
export function sse(url: string | URL, options: SseOptions = {}): Feed<SseEvent> {
  return new Feed(() => {
    const { origin, path, credentials } = readUrl(url, 'url')
    checkOptions(options, SSE_CHECKS)
    // The request applies these, and must be the only one to: headers may be an iterator.
    const settings = resolveSettings(origin, { ...options, headers: undefined, basicAuth: undefined }, credentials)
    const client = new Client(origin, settings)
    return startFeed(client, 'sse', path, options, { onStopped: () => void client.disconnect() })
  })
}
