import { Cookies } from '../node/cookies.js'
import { publish, type Notice } from '../notices.js'
import type { Pool } from '../node/pool/pool.js'
import type { SocketContext } from '../node/socket/handshake.js'
import type { Engine, StreamContext } from '../stream/running-stream.js'
import { Mailbox } from '../delivery/mailbox.js'
import { Dialler, type Route } from '../node/dial/dialler.js'
import type { HeaderMap } from '../node/link.js'
import type { Origin } from '../http/origin.js'
import { Lifetime } from '../util/lifetime.js'
import type { Settings } from './options.js'
import { Site, type SiteOwner } from '../node/endpoint.js'

/** The inside of a connection: all that its requests, streams and sockets share. */
export class Client implements StreamContext, SocketContext, SiteOwner {
  readonly origin: Origin
  readonly settings: Settings
  readonly dialler = new Dialler()
  readonly lifetime = new Lifetime()
  readonly mailbox = new Mailbox()
  readonly streams = new Map<number, Engine>()
  readonly cookies: Cookies | undefined
  readonly home: Site
  onNotice: ((notice: Notice) => void) | undefined
  /** Where redirects have led, for as long as a socket to each is open. */
  #abroad: Map<string, Site> | undefined
  #lastRef = 0

  constructor(origin: Origin, settings: Settings) {
    this.origin = origin
    this.settings = settings
    this.cookies = settings.cookieJar && new Cookies(settings.cookieJar, origin)
    this.home = new Site(this, origin)
  }

  get headers(): HeaderMap {
    return this.settings.headers
  }

  get timeout(): number | undefined {
    return this.settings.timeout
  }

  get poolTimeout(): number {
    return this.settings.pool.poolTimeout
  }

  get route(): Route {
    return this.home.route
  }

  get sites(): Site[] {
    return [this.home, ...(this.#abroad?.values() ?? [])]
  }

  nextRef(): number {
    return ++this.#lastRef
  }

  poolFor(origin: Origin): Pool {
    if (origin.href === this.origin.href) return this.home.pool
    const site = this.#abroad?.get(origin.href) ?? new Site(this, origin)
    ;(this.#abroad ??= new Map()).set(origin.href, site)
    return site.pool
  }

  onSiteEmpty(site: Site): void {
    if (this.#abroad?.get(site.route.origin.href) === site) this.#abroad.delete(site.route.origin.href)
  }

  notify(notice: Notice): void {
    this.onNotice?.(notice)
    publish(notice)
  }

  /** Call it once. Resolves when the last socket has closed. */
  disconnect(): Promise<void> {
    for (const site of this.sites) site.pool.close()
    return this.dialler.close()
  }
}
