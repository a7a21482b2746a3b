import { invalid } from '../errors.js'
import type { CookieJar } from '../node/cookies.js'
import { aBasicAuth, isToken, mergeHeaders, type RequestHeaders } from '../http/headers.js'
import { DEFAULT_POOL, POOL_CHECKS, type PoolLimits, type PoolOptions } from '../node/pool/policy.js'
import type { HeaderMap, LinkSettings, Protocol } from '../node/link.js'
import type { Credentials, Origin } from '../http/origin.js'
import { checkProxy, type ProxyOption } from '../node/dial/proxy-route.js'
import type { TlsOptions } from '../node/dial/tls.js'
import { aBoolean, aDelay, aFunction, aName, aTimeout, checkedOnUse, checkOptions, countFrom } from '../util/checks.js'
import { hasMethods, isRecord, must, nested, withDefaults, type Checks } from '../util/checks.js'

export interface ConnectionOptions {
  /** Defaults for its requests. */
  headers?: RequestHeaders
  basicAuth?: Credentials
  timeout?: number
  /** Per dial, proxies and TLS included. Default 5000. */
  connectTimeout?: number
  /** Further dials before `connect_failed`. Default 0. */
  connectRetries?: number
  /** Default 5000. */
  connectRetryDelay?: number
  /** Node's TLS options. The server is verified by default. */
  tls?: TlsOptions
  /** Default: both on TLS, else HTTP/1.1. `['h2']` without TLS is HTTP/2 by prior knowledge. */
  protocols?: readonly Protocol[]
  /** The interval of HTTP/2 and WebSocket pings, and TCP keep-alive. Default 30000. */
  keepalive?: number
  /** Longest wait of `shutdown()`, and of a WebSocket's closing handshake. Default 15000. */
  closingTimeout?: number
  pool?: PoolOptions
  /** A name given to `defineProfile`. */
  profile?: string
  proxy?: ProxyOption
  /** A Unix socket to dial in place of the host and port. */
  socketPath?: string
  cookieJar?: CookieJar
  /** How to spell header names on HTTP/1.1. Default: as typed. */
  transformHeaderName?: (name: string) => string
  /** Accept HTTP/2 server push, as `push` notices. Default `false`. */
  push?: boolean
}

const isProtocol = (value: unknown): boolean => value === 'h2' || value === 'http/1.1'

const PROFILE_CHECKS: Checks<Omit<ConnectionOptions, 'profile'>> = {
  headers: checkedOnUse,
  basicAuth: aBasicAuth,
  timeout: aTimeout,
  connectTimeout: aTimeout,
  connectRetries: countFrom(0),
  connectRetryDelay: must(
    'a number of milliseconds, 0 or more',
    (value) => Number.isFinite(value) && Number(value) >= 0,
  ),
  tls: must("an object of Node's TLS options", isRecord),
  protocols: must(
    "a list of 'h2', 'http/1.1' or both",
    (value) => Array.isArray(value) && value.length > 0 && value.every(isProtocol),
  ),
  keepalive: aTimeout,
  closingTimeout: aDelay,
  pool: nested(POOL_CHECKS),
  proxy: checkProxy,
  socketPath: aName,
  cookieJar: hasMethods('getCookieString', 'setCookie'),
  transformHeaderName: aFunction,
  push: aBoolean,
}

export const CONNECTION_CHECKS: Checks<ConnectionOptions> = { ...PROFILE_CHECKS, profile: aName }

type Plain = 'timeout' | 'protocols' | 'proxy' | 'socketPath' | 'cookieJar'
type Timing = 'connectTimeout' | 'connectRetries' | 'connectRetryDelay' | 'closingTimeout'

/** The options, with profiles and defaults filled in. */
export interface Settings
  extends LinkSettings, Pick<ConnectionOptions, Plain>, Required<Pick<ConnectionOptions, Timing | 'tls'>> {
  headers: HeaderMap
  pool: PoolLimits
}

const DEFAULTS: Omit<Settings, 'headers'> = {
  connectTimeout: 5000,
  connectRetries: 0,
  connectRetryDelay: 5000,
  keepalive: 30_000,
  closingTimeout: 15_000,
  tls: {},
  pool: DEFAULT_POOL,
  push: false,
  transformHeaderName: undefined,
}

const profiles = new Map<string, ConnectionOptions>([['default', {}]])

/** Registers options for `profile: name`. Those of `'default'` apply to every connection opened afterwards. */
export function defineProfile(name: string, options: Omit<ConnectionOptions, 'profile'>): void {
  aName(name, 'The name of a profile')
  checkOptions(options, PROFILE_CHECKS)
  profiles.set(name, { ...options, headers: [...mergeHeaders(new Map(), options).values()] })
}

/** The options must have been checked. `credentials` are those of the URL, which the options' own override. */
export function resolveSettings(origin: Origin, options: ConnectionOptions, credentials?: Credentials): Settings {
  const { profile = 'default' } = options
  const named = profiles.get(profile)
  if (!named) throw invalid(`profile ${JSON.stringify(profile)} is not defined; call defineProfile first`)

  const headers: HeaderMap = new Map([
    ['host', ['Host', origin.authority]],
    ['user-agent', ['User-Agent', 'shotgun-sse']],
  ])
  const layers = [profiles.get('default')!, named, { basicAuth: credentials }, options]
  const settings = layers.reduce<Settings>(overlay, { ...DEFAULTS, headers })
  const { pool, proxy, socketPath, transformHeaderName } = settings
  if (pool.minConnections > pool.maxConnections || pool.minConnections === Infinity) {
    throw invalid('pool.minConnections must be finite, and no more than pool.maxConnections')
  }
  if (socketPath !== undefined && proxy !== undefined && proxy !== 'env') {
    throw invalid('socketPath and proxy cannot both be given')
  }
  settings.transformHeaderName = transformHeaderName && checkedSpelling(transformHeaderName)
  return settings
}

function overlay(base: Settings, layer: ConnectionOptions): Settings {
  return withDefaults(base, {
    ...layer,
    headers: mergeHeaders(base.headers, layer),
    pool: withDefaults(base.pool, layer.pool),
    tls: withDefaults(base.tls, layer.tls),
  })
}

function checkedSpelling(transform: (name: string) => string): (name: string) => string {
  return (name) => {
    const spelled = transform(name)
    if (isToken(spelled)) return spelled
    throw invalid(`transformHeaderName must return a valid header name, and did not for ${name}`)
  }
}
