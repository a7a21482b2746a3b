import { BlockList, isIP } from 'node:net'
import { URL } from 'node:url'
import { invalid } from '../../errors.js'
import { credentialsOf, withoutBrackets, type Credentials } from '../../http/origin.js'
import { isInstance } from '../../util/checks.js'
import type { Address, Origin } from './address.js'

/** A proxy URL, several to pass through in order, or `'env'`. */
export type ProxyOption = string | URL | readonly (string | URL)[]

export interface Hop extends Address {
  speaks: 'http' | 'socks5'
  /** Whether the way to it has TLS. */
  secure: boolean
  credentials: Credentials | undefined
}

const SCHEMES: Record<string, [Hop['speaks'], secure: boolean, defaultPort: number] | undefined> = {
  'http:': ['http', false, 80],
  'https:': ['http', true, 443],
  'socks5:': ['socks5', false, 1080],
  'socks5h:': ['socks5', false, 1080],
  'socks5s:': ['socks5', true, 1080],
}

/** SOCKS5 gives each a length of one byte. */
const MAX_SOCKS_CREDENTIAL = 255

/** The proxies between here and `origin`, nearest first. */
export function routeTo(origin: Origin, proxy: ProxyOption | undefined, env = process.env): Hop[] {
  if (proxy !== 'env') return parseChain(proxy ?? [])
  const name = `${origin.scheme}_proxy`
  const url = env[name] || env[name.toUpperCase()]
  const exceptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/)
  if (!url || exceptions.some((exception) => covers(exception, origin))) return []
  return [parseHop(url.includes('://') ? url : `http://${url}`, name.toUpperCase())]
}

export function checkProxy(proxy: unknown): void {
  if (proxy !== 'env') parseChain(proxy)
}

function parseChain(proxy: unknown): Hop[] {
  return Array.isArray(proxy) ? proxy.map((hop, index) => parseHop(hop, `proxy[${index}]`)) : [parseHop(proxy, 'proxy')]
}

function parseHop(value: unknown, name: string): Hop {
  const url = typeof value === 'string' || isInstance(value, 'URL') ? URL.parse(String(value)) : null
  const known = url && SCHEMES[url.protocol]
  if (!url?.hostname || !known) throw invalid(`${name} must be an http:, https:, socks5: or socks5s: URL`)
  const [speaks, secure, defaultPort] = known
  const credentials = credentialsOf(url)
  const texts = speaks === 'socks5' && credentials ? [credentials.username, credentials.password] : []
  if (texts.some((text) => Buffer.byteLength(text) > MAX_SOCKS_CREDENTIAL)) {
    throw invalid(`The user name and password of ${name} must each be at most ${MAX_SOCKS_CREDENTIAL} bytes`)
  }
  return { speaks, secure, host: withoutBrackets(url.hostname), port: Number(url.port || defaultPort), credentials }
}

/** One entry of NO_PROXY: `*`, a subnet, or a host and its subdomains with an optional port. */
function covers(exception: string, { host, port }: Origin): boolean {
  if (exception === '*') return true
  if (exception.includes('/')) return inSubnet(exception, host)
  const [, name = exception, onlyPort] = (!isIP(exception) && /^(.+):(\d+)$/.exec(exception)) || []
  if (onlyPort && Number(onlyPort) !== port) return false
  const domain = withoutBrackets(name).replace(/^\*?\./, '')
  return host === domain || (domain !== '' && !isIP(host) && host.endsWith(`.${domain}`))
}

function inSubnet(subnet: string, host: string): boolean {
  const [, network = '', prefix] = /^(.+)\/(\d+)$/.exec(subnet) ?? []
  const version = isIP(network)
  if (!version || version !== isIP(host) || Number(prefix) > (version === 4 ? 32 : 128)) return false
  const family = version === 4 ? 'ipv4' : 'ipv6'
  const list = new BlockList()
  list.addSubnet(network, Number(prefix), family)
  return list.check(host, family)
}
