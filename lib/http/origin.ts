import { isIPv6 } from 'node:net'
import { unescape } from 'node:querystring'

export type Scheme = 'http' | 'https'

export interface Address {
  /** A name or an IP address, without brackets. */
  host: string
  port: number
}

export interface Origin extends Address {
  scheme: Scheme
  /** The `Host` header. */
  authority: string
  /** As in `https://example.com:8443`. */
  href: string
}

export function isHttp(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:'
}

export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1')
}

export function withBrackets(host: string): string {
  return isIPv6(host) ? `[${host}]` : host
}

export function hostAndPort({ host, port }: Address): string {
  return `${withBrackets(host)}:${port}`
}

export function originOf(url: URL): Origin {
  const scheme = url.protocol === 'https:' ? 'https' : 'http'
  const port = Number(url.port || (scheme === 'https' ? 443 : 80))
  return { scheme, host: withoutBrackets(url.hostname), port, authority: url.host, href: url.origin }
}

export interface Credentials {
  username: string
  password: string
}

export function credentialsOf({ username, password }: URL): Credentials | undefined {
  return username || password ? { username: unescape(username), password: unescape(password) } : undefined
}

export function basicAuthorization({ username, password }: Credentials): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}
