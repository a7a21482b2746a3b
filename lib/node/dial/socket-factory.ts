import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { closedError } from '../../errors.js'
import { onAbort } from '../../util/async.js'
import { LinkedList, type ListNode } from '../../util/linked-list.js'
import { ConnectAttempt, type StartProtocol, type Purpose, type Route } from './connect-attempt.js'

/** Makes every socket of a connection, whatever it will speak, and so can close them all. */
export class SocketFactory {
  /** The dials that are under way, and the sockets of those that are over. */
  readonly #open = new LinkedList<ConnectAttempt | Socket>()
  #closed = false
  #onEmpty: (() => void) | undefined

  /** `startProtocol` starts the protocol on the socket, within the same time limit. */
  async dial<T>(route: Route, purpose: Purpose, startProtocol: StartProtocol<T>, signal?: AbortSignal): Promise<T> {
    if (this.#closed) throw closedError()
    const dial = new ConnectAttempt(route, purpose)
    const unwatch = onAbort(signal, (error) => dial.cancel(error))
    const node = this.#open.add(dial)
    try {
      return await dial.run(startProtocol)
    } finally {
      unwatch()
      if (dial.socket?.closed === false) this.#keepUntilClosed(dial.socket)
      this.#forget(node)
    }
  }

  /** Call it once. Resolves when the last socket has closed. */
  async close(): Promise<void> {
    this.#closed = true
    for (const dial of this.#open.values())
      if (dial instanceof ConnectAttempt && !dial.finished) dial.cancel(closedError())
    // An HTTP/2 session takes a turn to say goodbye.
    await new Promise((resolve) => setImmediate(resolve))
    for (const socket of this.#open.values()) if (!(socket instanceof ConnectAttempt)) socket.destroy()
    if (this.#open.length > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve))
  }

  #keepUntilClosed(socket: Socket): void {
    const node = this.#open.add(socket)
    socket.on('close', () => this.#forget(node))
  }

  #forget(node: ListNode<ConnectAttempt | Socket>): void {
    this.#open.remove(node)
    if (this.#open.length === 0) this.#onEmpty?.()
  }
}
