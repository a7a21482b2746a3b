import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { closedError } from '../../errors.js'
import { onAbort } from '../../util/async.js'
import { LinkedList, type ListNode } from '../../util/linked-list.js'
import { Dial, type Greet, type Purpose, type Route } from './connect-attempt.js'

/** Makes every socket of a connection, whatever it will speak, and so can close them all. */
export class Dialler {
  /** The dials that are under way, and the sockets of those that are over. */
  readonly #open = new LinkedList<Dial | Socket>()
  #closed = false
  #onEmpty: (() => void) | undefined

  /** `greet` starts the protocol on the socket, within the same time limit. */
  async dial<T>(route: Route, purpose: Purpose, greet: Greet<T>, signal?: AbortSignal): Promise<T> {
    if (this.#closed) throw closedError()
    const dial = new Dial(route, purpose)
    const unwatch = onAbort(signal, (error) => dial.cancel(error))
    const node = this.#open.add(dial)
    try {
      return await dial.run(greet)
    } finally {
      unwatch()
      if (dial.socket?.closed === false) this.#keepUntilClosed(dial.socket)
      this.#forget(node)
    }
  }

  /** Call it once. Resolves when the last socket has closed. */
  async close(): Promise<void> {
    this.#closed = true
    for (const dial of this.#open.values()) if (dial instanceof Dial && !dial.finished) dial.cancel(closedError())
    // An HTTP/2 session takes a turn to say goodbye.
    await new Promise((resolve) => setImmediate(resolve))
    for (const socket of this.#open.values()) if (!(socket instanceof Dial)) socket.destroy()
    if (this.#open.length > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve))
  }

  #keepUntilClosed(socket: Socket): void {
    const node = this.#open.add(socket)
    socket.on('close', () => this.#forget(node))
  }

  #forget(node: ListNode<Dial | Socket>): void {
    this.#open.remove(node)
    if (this.#open.length === 0) this.#onEmpty?.()
  }
}
