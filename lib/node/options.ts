import { COMMON_CHECKS, DEFAULT_CLOSING_TIMEOUT, type CommonOptions } from '../connection/options.js'
import { invalid } from '../errors.js'
import { mergeHeaders, type HeaderMap } from '../http/headers.js'
import type { Credentials } from '../http/origin.js'
import type { Protocol } from '../http/transport.js'
import { aBoolean, aFunction, aName, aTimeout, checkOptions, countFrom } from '../util/checks.js'
import { hasMethods, isRecord, must, nested, oneOf, withDefaults, type Checks } from '../util/checks.js'
import type { CookieJar } from './cookies.js'
import { checkProxy, type ProxyOption } from './dial/proxy-route.js'
import type { TlsOptions } from './dial/tls.js'
import { DEFAULT_POOL, POOL_CHECKS, type PoolLimits, type PoolOptions } from './pool/policy.js'

export interface ConnectionOptions extends CommonOptions, SocketOptions {
  /** A name given to `defineProfile`, whose options apply under these. Default `'default'`. */
  profile?: string
  /** A tough-cookie jar, for requests, redirects, reconnects and handshakes. Default: no cookies are kept. */
  cookieJar?: CookieJar
}

/** The options that need our own sockets, and so cannot go with `fetch`. */
export interface SocketOptions {
  /** Longest wait for a socket, proxies and TLS included. Default 5000. */
  connectTimeout?: number
  /** How many more times to try for a socket before `connect_failed`. Default 0. */
  connectRetries?: number
  /** The wait between tries for a socket. Default 5000. */
  connectRetryDelay?: number
  /** Node's TLS options. The server is verified by default. */
  tls?: TlsOptions
  /**
   * The protocols to offer. `['h2']` without TLS speaks HTTP/2 from the first byte. Default: both on TLS, else
   * HTTP/1.1.
   */
  protocols?: readonly Protocol[]
  /** The interval of HTTP/2 and WebSocket pings, and TCP keep-alive. Default 30000. */
  keepalive?: number
  /** With `'1.0'` no HTTP/2 is offered, and a streamed body needs a `Content-Length`. Default `'1.1'`. */
  httpVersion?: '1.0' | '1.1'
  /** How many sockets are opened, and for how long they are kept. Default: at least one, and as many as are needed. */
  pool?: PoolOptions
  /** A proxy's URL, a list of them to pass through in order, or `'env'`. Default: none. */
  proxy?: ProxyOption
  /** Offered to an `https:` proxy. With `'h2'` a tunnel is an HTTP/2 CONNECT stream. Default `['http/1.1']`. */
  proxyProtocols?: readonly Protocol[]
  /** A Unix socket to connect to. The host still names the server. Default: TCP, to the host and port. */
  socketPath?: string
  /** How to spell header names on HTTP/1.1. Default: as typed. */
  transformHeaderName?: (name: string) => string
  /** Accept HTTP/2 server push, as `push` notices. Default `false`. */
  push?: boolean
}

const someProtocols = must(
  "a list of 'h2', 'http/1.1' or both",
  (value) => Array.isArray(value) && value.length > 0 && value.every((name) => name === 'h2' || name === 'http/1.1'),
)

const SOCKET_CHECKS: Checks<SocketOptions> = {
  connectTimeout: aTimeout,
  connectRetries: countFrom(0),
  connectRetryDelay: must(
    'a number of milliseconds, 0 or more',
    (value) => Number.isFinite(value) && Number(value) >= 0,
  ),
  tls: must("an object of Node's TLS options", isRecord),
  protocols: someProtocols,
  keepalive: aTimeout,
  httpVersion: oneOf('1.0', '1.1'),
  pool: nested(POOL_CHECKS),
  proxy: checkProxy,
  proxyProtocols: someProtocols,
  socketPath: aName,
  transformHeaderName: aFunction,
  push: aBoolean,
}

export const SOCKET_OPTIONS = Object.keys(SOCKET_CHECKS) as (keyof SocketOptions)[]

const PROFILE_CHECKS: Checks<Omit<ConnectionOptions, 'profile'>> = {
  ...COMMON_CHECKS,
  ...SOCKET_CHECKS,
  cookieJar: hasMethods('getCookieString', 'setCookie'),
}

export const CONNECTION_CHECKS: Checks<ConnectionOptions> = { ...PROFILE_CHECKS, profile: aName }

const DEFAULTS = {
  connectTimeout: 5000,
  connectRetries: 0,
  connectRetryDelay: 5000,
  keepalive: 30_000,
  closingTimeout: DEFAULT_CLOSING_TIMEOUT,
  httpVersion: '1.1',
  proxyProtocols: ['http/1.1'],
  tls: {},
  pool: DEFAULT_POOL,
  push: false,
} satisfies ConnectionOptions

/** The options, with profiles and defaults filled in. */
export type Settings = ConnectionOptions &
  Required<Pick<ConnectionOptions, keyof typeof DEFAULTS>> & { pool: PoolLimits }

const profiles = new Map<string, ConnectionOptions>([['default', {}]])

/** Registers options for `profile: name`. Those of `'default'` apply to every connection opened afterwards. */
export function defineProfile(name: string, options: Omit<ConnectionOptions, 'profile'>): void {
  aName(name, 'The name of a profile')
  checkOptions(options, PROFILE_CHECKS)
  profiles.set(name, { ...options, headers: [...mergeHeaders(new Map(), options).values()] })
}

/** The options must have been checked. `credentials` are those of the URL, which the options' own override. */
export function resolveSettings(
  origin: string,
  options: ConnectionOptions,
  credentials: Credentials | undefined,
): [Settings, HeaderMap] {
  const { profile = 'default' } = options
  const named = profiles.get(profile)
  if (!named) throw invalid(`profile ${JSON.stringify(profile)} is not defined; call defineProfile first`)

  const layers: ConnectionOptions[] = [profiles.get('default')!, named, { basicAuth: credentials }, options]
  const settings = layers.reduce<Settings>(overlay, DEFAULTS)
  if (settings.fetch) refuseSocketOptions(profile === 'default' ? [options] : [named, options])
  else checkCombination(settings)
  const firstHeaders: HeaderMap = new Map([
    ['host', ['Host', new URL(origin).host]],
    ['user-agent', ['User-Agent', 'shotgun-sse']],
  ])
  return [settings, layers.reduce((base, layer) => mergeHeaders(base, layer, !!settings.fetch), firstHeaders)]
}

function overlay(base: Settings, layer: ConnectionOptions): Settings {
  const { pool, tls } = layer
  return {
    ...withDefaults<ConnectionOptions>(base, layer),
    pool: withDefaults(base.pool, pool),
    tls: withDefaults(base.tls, tls),
  } as Settings
}

function refuseSocketOptions(layers: ConnectionOptions[]): void {
  for (const name of SOCKET_OPTIONS) {
    if (layers.some((layer) => layer[name] !== undefined))
      throw invalid(`${name} needs our own sockets, so it cannot go with fetch`)
  }
}

function checkCombination({ pool, proxy, socketPath, httpVersion, protocols }: Settings): void {
  if (pool.minConnections > pool.maxConnections || pool.minConnections === Infinity) {
    throw invalid('pool.minConnections must be finite, and no more than pool.maxConnections')
  }
  if (socketPath !== undefined && proxy !== undefined && proxy !== 'env') {
    throw invalid('socketPath and proxy cannot both be given')
  }
  if (httpVersion === '1.0' && protocols?.includes('http/1.1') === false) {
    throw invalid("httpVersion '1.0' cannot go with protocols ['h2']")
  }
}
