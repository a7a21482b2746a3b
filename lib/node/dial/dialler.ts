import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { closedError } from '../../errors.js'
import { onAbort } from '../../util/async.js'
import { Dial, type Greet, type Purpose, type Route } from './dial.js'

/** Makes every socket of a connection, whatever it will speak, and so can close them all. */
export class Dialler {
  /** Those under way, and those whose socket is open. */
  readonly #dials = new Set<Dial>()
  #closed = false
  #onEmpty: (() => void) | undefined

  /** `greet` starts the protocol on the socket, within the same time limit. */
  async dial<T>(route: Route, purpose: Purpose, greet: Greet<T>, signal?: AbortSignal): Promise<T> {
    if (this.#closed) throw closedError()
    const dial = new Dial(route, purpose)
    const unwatch = onAbort(signal, (error) => dial.cancel(error))
    this.#dials.add(dial)
    try {
      return await dial.run(greet)
    } finally {
      unwatch()
      this.#forgetWhenClosed(dial, dial.socket)
    }
  }

  /** Call it once. Resolves when the last socket has closed. */
  async close(): Promise<void> {
    this.#closed = true
    for (const dial of this.#dials) if (!dial.finished) dial.cancel(closedError())
    // An HTTP/2 session takes a turn to say goodbye.
    await new Promise((resolve) => setImmediate(resolve))
    for (const dial of this.#dials) dial.socket?.destroy()
    if (this.#dials.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve))
  }

  #forgetWhenClosed(dial: Dial, socket: Socket | undefined): void {
    const forget = (): void => {
      this.#dials.delete(dial)
      if (this.#dials.size === 0) this.#onEmpty?.()
    }
    if (!socket || socket.closed) forget()
    else socket.on('close', forget)
  }
}
