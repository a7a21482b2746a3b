import type { HeaderMap } from '../../http/headers.js'
import { withBrackets, withoutBrackets, type Scheme } from '../../http/origin.js'

export interface Address {
  /** A name or an IP address, without brackets. */
  host: string
  port: number
}

/** An origin in its parts. */
export interface Origin extends Address {
  scheme: Scheme
  /** The `Host` header. */
  authority: string
  /** As in `https://example.com:8443`. */
  href: string
  url: URL
  /** What every request to it starts with. */
  headers: HeaderMap
}

export function hostAndPort({ host, port }: Address): string {
  return `${withBrackets(host)}:${port}`
}

/** Feeds come in thousands to one origin, and can then share this. */
let latest: Origin | undefined

export function parseOrigin(href: string): Origin {
  if (latest?.href === href) return latest
  const url = new URL(href)
  const scheme = url.protocol === 'https:' ? 'https' : 'http'
  const port = Number(url.port || (scheme === 'https' ? 443 : 80))
  const headers: HeaderMap = new Map([
    ['host', ['Host', url.host]],
    ['user-agent', ['User-Agent', 'shotgun-sse']],
  ])
  return (latest = { scheme, host: withoutBrackets(url.hostname), port, authority: url.host, href, url, headers })
}
