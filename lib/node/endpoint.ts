import { hasCode, type ShotgunError } from '../errors.js'
import { readPush } from './http2/push.js'
import { DEFAULT_TIMEOUT } from '../http/request.js'
import { withoutQuery } from '../http/target.js'
import type { Notice } from '../notices.js'
import { Pool, type PoolHost } from './pool/pool.js'
import type { Dialler, Route } from './dial/dialler.js'
import type { Link, LinkOwner, Protocol, Push } from './link.js'
import { openLink } from './open-link.js'
import type { Origin } from '../http/origin.js'
import { routeTo } from './dial/proxy-route.js'
import { prepareTls, trustOnly } from './dial/tls.js'
import { startTimer, type Timer } from '../util/timers.js'
import type { Settings } from '../connection/options.js'

export interface SiteOwner {
  readonly origin: Origin
  readonly settings: Settings
  readonly dialler: Dialler
  notify(notice: Notice): void
  onSiteEmpty(site: Site): void
}

/** One origin that a connection talks to: its own, or the target of a redirect. */
export class Site implements PoolHost {
  readonly route: Route
  readonly pool: Pool
  readonly #owner: SiteOwner
  readonly #protocols: readonly Protocol[]
  /** Ends each wait between dials early. */
  #wakers: Set<() => void> | undefined

  constructor(owner: SiteOwner, origin: Origin) {
    const { tls, proxy, protocols, connectTimeout, keepalive, pool } = owner.settings
    const isHome = origin.href === owner.origin.href
    const secure = origin.scheme === 'https'
    const socketPath = isHome ? owner.settings.socketPath : undefined
    const allowed = isHome ? tls : trustOnly(tls)
    this.#owner = owner
    this.route = {
      origin,
      hops: socketPath === undefined ? routeTo(origin, proxy) : [],
      socketPath,
      tls: secure ? prepareTls(allowed) : allowed,
      connectTimeout,
      keepalive,
    }
    // Prior knowledge of HTTP/2, or the lack of it, says nothing about another scheme.
    const chosen = origin.scheme === owner.origin.scheme ? protocols : undefined
    this.#protocols = chosen ?? (secure ? ['h2', 'http/1.1'] : ['http/1.1'])
    this.pool = new Pool(this, isHome ? pool : { ...pool, minConnections: 0 })
  }

  async openLink(linkOwner: LinkOwner, wanted: () => boolean): Promise<Link> {
    const { dialler, settings } = this.#owner
    for (let retries = 0; ; retries++) {
      try {
        return await openLink(dialler, this.route, this.#protocols, settings, linkOwner)
      } catch (error) {
        const mayPass = hasCode(error, 'connect_failed')
        if (!mayPass || retries >= settings.connectRetries || !wanted()) throw error
        await this.#sleep(settings.connectRetryDelay)
        if (!wanted()) throw error
      }
    }
  }

  onNoneWaiting(): void {
    for (const wake of this.#wakers ?? []) wake()
  }

  onUp(protocol: Protocol): void {
    this.#owner.notify({ type: 'up', origin: this.route.origin.href, protocol })
  }

  onDown(error: ShotgunError | undefined, killed: number[]): void {
    this.#owner.notify({ type: 'down', origin: this.route.origin.href, ...(error && { error }), killed })
  }

  onPush(push: Push): void {
    const response = readPush(push, this.#owner.settings.timeout ?? DEFAULT_TIMEOUT)
    const { method, path } = push
    this.#owner.notify({ type: 'push', origin: this.route.origin.href, method, path: withoutQuery(path), response })
  }

  onEmpty(): void {
    this.#owner.onSiteEmpty(this)
  }

  #sleep(delay: number): Promise<void> {
    const wakers = (this.#wakers ??= new Set())
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        wakers.delete(wake)
        resolve()
      }
      const timer: Timer = startTimer(delay, wake)
      wakers.add(wake)
    })
  }
}
