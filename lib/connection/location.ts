import { invalid } from '../errors.js'
import { credentialsOf, parseHttpUrl, withBrackets, withoutBrackets, type Credentials } from '../http/origin.js'
import { isInstance, isObject, oneOf } from '../util/checks.js'
import { baseUrl } from '../util/globals.js'

export interface Location {
  origin: string
  path: string
  credentials?: Credentials | undefined
}

/** A relative URL is resolved against the page's. */
export function readUrl(value: unknown, name: string): Location {
  // URL would drop a line break or a tab in silence.
  const text = typeof value === 'string' || isInstance(value, 'URL') ? String(value).trim() : '\0'
  const url = /\p{Cc}/u.test(text) ? undefined : parseHttpUrl(text, baseUrl())
  if (!url || url.port === '0') {
    throw invalid(`${name} must be an http or https URL with a valid host and port`)
  }
  return { origin: url.origin, path: url.pathname + url.search, credentials: credentialsOf(url) }
}

/** The arguments of `open`, in any of their forms. */
export function readOpenArguments([first, second, third, fourth]: unknown[]): [Location, options: unknown] {
  if (second === undefined || isObject(second)) {
    if (typeof first === 'string' && !/[:/]/.test(first)) throw invalid('Give a host and a port, or an origin URL')
    return [readOrigin(first), second]
  }
  if (isObject(third) && fourth === undefined) return [readHostAndPort(first, second), third]
  return [readHostAndPort(first, second, third), fourth]
}

function readOrigin(value: unknown): Location {
  const location = readUrl(value, 'origin')
  if (location.path !== '/') throw invalid('origin must have no path or query; give those to each request')
  return location
}

function readHostAndPort(host: unknown, port: unknown, scheme: unknown = port === 443 ? 'https' : 'http'): Location {
  const name = typeof host === 'string' ? withoutBrackets(host) : ''
  if (!/^[\p{L}\p{M}\p{N}.:_-]+$/u.test(name) || !parseHttpUrl(`http://${withBrackets(name)}`)) {
    throw invalid('host must be a host name or an IP address, with no scheme, port or path')
  }
  if (typeof port !== 'number' || !Number.isInteger(port) || port < 1 || port > 65535) {
    throw invalid('port must be a whole number from 1 to 65535')
  }
  oneOf('http', 'https')(scheme, 'scheme')
  return readOrigin(`${scheme as string}://${withBrackets(name)}:${port}`)
}
