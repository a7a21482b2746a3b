import { hasCode, type ShotgunError } from '../../errors.js'
import type { Context } from '../../http/context.js'
import { DEFAULT_TIMEOUT } from '../../http/request.js'
import { withoutQuery } from '../../http/target.js'
import type { Protocol } from '../../http/transport.js'
import { startTimer, type Timer } from '../../util/timers.js'
import { parseOrigin } from '../dial/address.js'
import type { Route } from '../dial/connect-attempt.js'
import { routeTo } from '../dial/proxy-route.js'
import type { SocketFactory } from '../dial/socket-factory.js'
import { prepareTls, trustOnly } from '../dial/tls.js'
import { readPush } from '../http2/push.js'
import type { Settings } from '../options.js'
import { Pool, type PoolHost } from '../pool/pool.js'
import type { HttpConnection, ConnectionOwner, Push } from './http-connection.js'
import { openConnection } from './open-connection.js'

const HTTP1_ONLY: readonly Protocol[] = ['http/1.1']
const BOTH: readonly Protocol[] = ['h2', 'http/1.1']

export interface ConnectorOwner {
  readonly context: Omit<Context, 'transport'>
  readonly settings: Settings
  readonly socketFactory: SocketFactory
  onConnectorEmpty(connector: OriginConnector): void
}

/** Opens the connections of the pool for one origin: a client's own, or the target of a redirect. */
export class OriginConnector implements PoolHost {
  readonly route: Route
  readonly pool: Pool
  readonly #owner: ConnectorOwner
  #protocols: readonly Protocol[]
  /** Ends each wait between dials early. */
  readonly #wakers = new Set<() => void>()

  constructor(owner: ConnectorOwner, href: string) {
    const origin = parseOrigin(href)
    const { tls, proxy, protocols, httpVersion, pool } = owner.settings
    const isHome = href === owner.context.origin
    const secure = origin.scheme === 'https'
    const socketPath = isHome ? owner.settings.socketPath : undefined
    const allowed = isHome ? tls : trustOnly(tls)
    this.#owner = owner
    this.route = {
      origin,
      hops: socketPath === undefined ? routeTo(origin, proxy) : [],
      socketPath,
      tls: secure ? prepareTls(allowed) : allowed,
      settings: owner.settings,
      refusesConnect: false,
    }
    // Prior knowledge of HTTP/2, or the lack of it, says nothing about another scheme.
    const chosen = owner.context.origin.startsWith(`${origin.scheme}:`) ? protocols : undefined
    this.#protocols = httpVersion === '1.0' ? HTTP1_ONLY : (chosen ?? (secure ? BOTH : HTTP1_ONLY))
    this.pool = new Pool(this, isHome ? pool : { ...pool, minConnections: 0 })
  }

  async openConnection(connectionOwner: ConnectionOwner, wanted: () => boolean): Promise<HttpConnection> {
    const { socketFactory, settings } = this.#owner
    for (let retries = 0; ; retries++) {
      try {
        return await openConnection(socketFactory, this.route, this.#protocols, connectionOwner)
      } catch (error) {
        const mayPass = hasCode(error, 'connect_failed')
        if (!mayPass || retries >= settings.connectRetries || !wanted()) throw error
        await this.#sleep(settings.connectRetryDelay)
        if (!wanted()) throw error
      }
    }
  }

  onHttp1Required(): boolean {
    if (!this.#protocols.includes('http/1.1')) return false
    this.#protocols = HTTP1_ONLY
    return true
  }

  onNoneWaiting(): void {
    for (const wake of this.#wakers) wake()
  }

  onUp(protocol: Protocol): void {
    this.#owner.context.notify({ type: 'up', origin: this.route.origin.href, protocol })
  }

  onDown(error: ShotgunError | undefined, killed: number[]): void {
    this.#owner.context.notify({ type: 'down', origin: this.route.origin.href, ...(error && { error }), killed })
  }

  onPush(push: Push): void {
    const response = readPush(push, this.#owner.settings.timeout ?? DEFAULT_TIMEOUT)
    const { method, path } = push
    this.#owner.context.notify({
      type: 'push',
      origin: this.route.origin.href,
      method,
      path: withoutQuery(path),
      response,
    })
  }

  onEmpty(): void {
    this.#owner.onConnectorEmpty(this)
  }

  #sleep(delay: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer)
        this.#wakers.delete(wake)
        resolve()
      }
      const timer: Timer = startTimer(delay, wake)
      this.#wakers.add(wake)
    })
  }
}
