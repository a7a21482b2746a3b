import { invalid, ShotgunError, warn } from '../errors.js'
import type { HeaderMap, ResponseHeaders } from './link.js'
import type { Origin } from '../http/origin.js'
import { isFieldValue, setHeader } from '../http/headers.js'
import { urlOf, type Request } from '../http/request.js'

/** The part of a tough-cookie jar that is used. */
export interface CookieJar {
  getCookieString(url: string): Promise<string | undefined>
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): Promise<unknown>
}

export class Cookies {
  /** Resolves once every cookie received so far is in the jar. */
  stored: Promise<void> = Promise.resolve()
  readonly #jar: CookieJar
  readonly #home: Origin

  constructor(jar: CookieJar, home: Origin) {
    this.#jar = jar
    this.#home = home
  }

  /** The request's headers with the jar's cookies added. Rejects with a `ShotgunError` only. */
  async headersFor(request: Request): Promise<HeaderMap> {
    await this.stored
    let cookies = await this.#read(request)
    if (request.origin.href !== this.#home.href) {
      // A jar ignores ports and shares across subdomains, but our origin's cookies follow no redirect.
      const ours = await this.#read({ ...request, origin: this.#home })
      cookies = cookies.filter((cookie) => !ours.includes(cookie))
    }
    if (cookies.length === 0) return request.headers
    if (!cookies.every(isFieldValue)) throw invalid('cookieJar holds a cookie that no header can carry')
    const headers = new Map(request.headers)
    const [name, given] = headers.get('cookie') ?? ['Cookie']
    setHeader(headers, name, (given ? [given, ...cookies] : cookies).join('; '))
    return headers
  }

  store(request: Request, headers: ResponseHeaders): void {
    for (const cookie of headers['set-cookie'] ?? []) {
      this.stored = this.stored
        .then(async () => void (await this.#jar.setCookie(cookie, urlOf(request), { ignoreError: true })))
        .catch((error) => warn('cookieJar could not store a cookie', error))
    }
  }

  async #read(request: Request): Promise<string[]> {
    try {
      const cookies = await this.#jar.getCookieString(urlOf(request))
      return cookies ? cookies.split('; ') : []
    } catch (cause) {
      throw new ShotgunError('invalid_argument', 'cookieJar could not be read', { cause })
    }
  }
}
