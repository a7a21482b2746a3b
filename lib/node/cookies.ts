import type { ResponseHeaders } from '#runtime'
import { invalid, ShotgunError, warn } from '../errors.js'
import { isFieldValue, setHeader, type HeaderMap } from '../http/headers.js'
import { urlOf, type Request } from '../http/request.js'
import { passingOn, type Flow, type Transport } from '../http/transport.js'

/** The part of a tough-cookie jar that is used. */
export interface CookieJar {
  /** The `Cookie` header for a request to this URL. */
  getCookieString(url: string): Promise<string | undefined>
  /** Stores one `Set-Cookie` header of a response from this URL. */
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): Promise<unknown>
}

const MAX_REMEMBERED = 1000

/** For each jar, the cookies that the targets of redirects have set, as the origin and then `name=value`. */
const setByTargets = new WeakMap<CookieJar, Set<string>>()

export class Cookies {
  /** Resolves once every cookie received so far is in the jar. */
  stored: Promise<void> = Promise.resolve()
  readonly #jar: CookieJar
  readonly #home: string

  constructor(jar: CookieJar, home: string) {
    this.#jar = jar
    this.#home = home
  }

  /** The request's headers with the jar's cookies added. Rejects with a `ShotgunError` only. */
  async headersFor(request: Request): Promise<HeaderMap> {
    await this.stored
    let cookies = await this.#read(request)
    if (request.origin !== this.#home) {
      // A jar ignores ports and shares across subdomains, but our origin's cookies follow no redirect.
      const ours = new Set(await this.#read({ ...request, origin: this.#home }))
      const theirs = setByTargets.get(this.#jar)
      cookies = cookies.filter((cookie) => !ours.has(cookie) || theirs?.has(`${request.origin} ${cookie}`))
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
      if (request.origin !== this.#home) this.#remember(request.origin, cookie)
      this.stored = this.stored
        .then(async () => void (await this.#jar.setCookie(cookie, urlOf(request), { ignoreError: true })))
        .catch((error) => warn('cookieJar could not store a cookie', error))
    }
  }

  #remember(origin: string, cookie: string): void {
    const remembered = setByTargets.get(this.#jar) ?? new Set()
    const [name, ...value] = cookie.split(';', 1)[0]!.split('=')
    const pair = [name!.trim(), ...(value.length > 0 ? [value.join('=').trim()] : [])].join('=')
    setByTargets.set(this.#jar, remembered.add(`${origin} ${pair}`))
    if (remembered.size > MAX_REMEMBERED) remembered.delete(remembered.values().next().value!)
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

export function withCookies(inner: Transport, cookies: Cookies): Transport {
  const send: Transport['send'] = (request, options, receiver) => {
    let flow: Flow | undefined
    let aborted = false
    const storing = passingOn(receiver, {
      onHeaders(statusCode, headers, url) {
        cookies.store(request, headers)
        receiver.onHeaders(statusCode, headers, url)
      },
      // The caller may look in the jar as soon as it has the response.
      onEnd: (trailers) => void cookies.stored.then(() => aborted || receiver.onEnd(trailers)),
    })
    cookies.headersFor(request).then(
      (headers) => aborted || (flow = inner.send({ ...request, headers }, options, storing)),
      (error: ShotgunError) => aborted || receiver.onError(error),
    )
    return {
      pause: () => flow?.pause(),
      resume: () => flow?.resume(),
      abort(reason) {
        aborted = true
        flow?.abort(reason)
      },
    }
  }
  return { send }
}
