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
}

export function hostAndPort({ host, port }: Address): string {
  return `${withBrackets(host)}:${port}`
}

export function parseOrigin(href: string): Origin {
  const url = new URL(href)
  const scheme = url.protocol === 'https:' ? 'https' : 'http'
  const port = Number(url.port || (scheme === 'https' ? 443 : 80))
  return { scheme, host: withoutBrackets(url.hostname), port, authority: url.host, href }
}
