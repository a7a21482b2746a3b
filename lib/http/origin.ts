import { fromByteString, toByteString } from '../util/bytes.js'

export type Scheme = 'http' | 'https'

/** `undefined` unless it is a valid URL with the scheme http or https. */
export function parseHttpUrl(text: string, base?: string): URL | undefined {
  try {
    const url = new URL(text, base)
    return /^https?:$/.test(url.protocol) ? url : undefined
  } catch {
    return undefined
  }
}

export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1')
}

export function withBrackets(host: string): string {
  return host.includes(':') ? `[${host}]` : host
}

export interface Credentials {
  username: string
  password: string
}

export function credentialsOf({ username, password }: URL): Credentials | undefined {
  return username || password ? { username: unescape(username), password: unescape(password) } : undefined
}

/** Unlike `decodeURIComponent`, it leaves a stray percent sign as it is. */
function unescape(text: string): string {
  return fromByteString(text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))))
}

export function basicAuthorization({ username, password }: Credentials): string {
  return `Basic ${btoa(toByteString(`${username}:${password}`))}`
}
