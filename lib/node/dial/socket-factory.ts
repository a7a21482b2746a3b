import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { closedError } from '../../errors.js'
import { onAbort } from '../../util/async.js'
import { ConnectAttempt, type Purpose, type Route, type StartProtocol } from './connect-attempt.js'

/** Makes every socket of a connection, whatever it will speak, and so can close them all. */
export class SocketFactory {
  /** The attempts that are under way, and the sockets of those that are over. */
  readonly #open = new Set<ConnectAttempt | Socket>()
  #closed = false
  #onEmpty: (() => void) | undefined

  /** `startProtocol` runs within the same time limit. */
  async dial<T>(route: Route, purpose: Purpose, startProtocol: StartProtocol<T>, signal?: AbortSignal): Promise<T> {
    if (this.#closed) throw closedError()
    const attempt = new ConnectAttempt(route, purpose)
    const unwatch = onAbort(signal, (error) => attempt.cancel(error))
    this.#open.add(attempt)
    try {
      return await attempt.run(startProtocol)
    } finally {
      unwatch()
      if (attempt.socket?.closed === false) this.#keepUntilClosed(attempt.socket)
      this.#forget(attempt)
    }
  }

  /** Call it once. Resolves when the last socket has closed. */
  async close(): Promise<void> {
    this.#closed = true
    for (const each of this.#open) if (each instanceof ConnectAttempt && !each.finished) each.cancel(closedError())
    // An HTTP/2 session takes a turn to say goodbye.
    await new Promise((resolve) => setImmediate(resolve))
    for (const each of this.#open) if (!(each instanceof ConnectAttempt)) each.destroy()
    if (this.#open.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve))
  }

  #keepUntilClosed(socket: Socket): void {
    this.#open.add(socket.on('close', () => this.#forget(socket)))
  }

  #forget(each: ConnectAttempt | Socket): void {
    this.#open.delete(each)
    if (this.#open.size === 0) this.#onEmpty?.()
  }
}
