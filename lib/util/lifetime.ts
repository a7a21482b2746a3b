import { closedError } from '../errors.js'
import { abortError } from './async.js'
import { Line } from './linked-list.js'

/** Work that a connection has to end when it closes. */
export interface Task {
  /** Ends it now. */
  close(): void
  /** It may finish, but should start nothing more. */
  windDown?(): void
}

/** The running work of one connection. */
export class Lifetime {
  accepting = true
  readonly #tasks = new Line<Task>()
  readonly #writes = new Set<Promise<void>>()
  #onIdle: (() => void) | undefined

  /** Throws unless new work, with this signal, may start. */
  admit(signal: AbortSignal | undefined): void {
    if (!this.accepting) throw closedError()
    if (signal?.aborted) throw abortError(signal)
  }

  /** Returns the way to say that it has finished. */
  add(task: Task): () => void {
    const place = this.#tasks.join(task, false)
    return () => {
      this.#tasks.leave(place)
      if (this.#tasks.length === 0) this.#onIdle?.()
    }
  }

  /** A write that closing has to wait for. It must not reject. */
  protect(write: Promise<void>): void {
    this.#writes.add(write)
    void write.then(() => this.#writes.delete(write))
  }

  async writesDone(): Promise<void> {
    await Promise.all(this.#writes)
  }

  /** Calls back once the running work has finished. */
  windDown(onIdle: () => void): void {
    this.accepting = false
    for (const task of this.#tasks.values()) task.windDown?.()
    if (this.#tasks.length === 0) onIdle()
    else this.#onIdle = onIdle
  }

  close(): void {
    this.accepting = false
    this.#onIdle = undefined
    for (const task of this.#tasks.values()) task.close()
  }
}
