// Lets a call of `sse(url)` use the sockets that an earlier one has left. A transport serves one call at a time, and
// passes on nothing but its sockets: headers and cookies belong to each call's own client.
import type { Context } from '../../http/context.js'
import { isInstance } from '../../util/checks.js'
import { identityOf } from '../../util/identity.js'
import { SOCKET_OPTIONS, type Settings } from '../options.js'
import type { OriginConnector } from './origin-connector.js'
import { SocketTransport } from './socket-transport.js'

/** A POST that meets a socket which the server has just closed cannot be sent again. Node's servers wait for 5 s. */
const MAX_IDLE = 4000
const PROXY_VARIABLES = ['http_proxy', 'https_proxy', 'no_proxy'].flatMap((name) => [name, name.toUpperCase()])

/** By all that bears on a socket. Each stays for as long as it has one, and the latest is last. */
const idle = new Map<string, BorrowedTransport[]>()

export class BorrowedTransport extends SocketTransport {
  readonly #key: string
  #isIdle = false

  static for(context: Omit<Context, 'transport'>, settings: Settings): BorrowedTransport {
    const key = keyOf(context.origin, settings)
    const transport = idle.get(key)?.at(-1) ?? new BorrowedTransport(context, settings, key)
    transport.#leaveIdle()
    transport.context = context
    return transport
  }

  private constructor(context: Omit<Context, 'transport'>, settings: Settings, key: string) {
    const pool = { ...settings.pool, minConnections: 0, connectionTtl: Math.min(settings.pool.connectionTtl, MAX_IDLE) }
    // It may outlive this call by far, and so keeps none of its headers, body or callbacks.
    const forSockets = Object.fromEntries([...SOCKET_OPTIONS, 'timeout' as const].map((name) => [name, settings[name]]))
    super(context, { ...forSockets, pool } as Settings)
    this.#key = key
  }

  /** Its call is over. A dial that may never be answered has to be ended, but not one for a spare socket. */
  override close(): Promise<void> {
    if (this.info().connections === 0 || this.isConnecting) return super.close()
    this.#isIdle = true
    if (!idle.get(this.#key)?.push(this)) idle.set(this.#key, [this])
    return Promise.resolve()
  }

  override onConnectorEmpty(connector: OriginConnector): void {
    super.onConnectorEmpty(connector)
    if (this.info().connections === 0) this.#leaveIdle()
  }

  #leaveIdle(): void {
    if (!this.#isIdle) return
    const others = idle.get(this.#key)!
    this.#isIdle = false
    others.splice(others.lastIndexOf(this), 1)
    if (others.length === 0) idle.delete(this.#key)
  }
}

function keyOf(origin: string, settings: Settings): string {
  const { env } = process
  const proxies = settings.proxy === 'env' && PROXY_VARIABLES.map((name) => env[name])
  const options = SOCKET_OPTIONS.map((name) => contentOf(settings[name]))
  return JSON.stringify([origin, options, proxies, env.NODE_TLS_REJECT_UNAUTHORIZED])
}

/** What is plain data counts by its content, which may have changed since the last call. All else counts by identity. */
function contentOf(value: unknown): unknown {
  if (Object(value) !== value) return typeof value === 'string' ? value : [String(value)]
  if (Array.isArray(value)) return { list: value.map(contentOf) }
  if (ArrayBuffer.isView(value))
    return { bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('latin1') }
  if (isInstance(value, 'URL')) return value.href
  if (Object.getPrototypeOf(value) !== Object.prototype) return identityOf(value as object)
  const given = Object.entries(value as object).filter(([, each]) => each !== undefined)
  return { record: given.map(([name, each]) => [name, contentOf(each)]) }
}
