import { closedError } from '../errors.js'
import { abortError } from './async.js'
import { LinkedList } from './linked-list.js'

/** Work that a connection has to end when it closes. */
export interface Task {
  /** Ends it now. */
  close(): void
  /** It may finish, but should start nothing more. */
  windDown?(): void
}

/** The running work of one connection. */
export class TaskGroup {
  accepting = true
  /** A long-lived `Set` would keep finished requests in memory until a full collection, which is a sixth slower. */
  readonly #tasks = new LinkedList<Task>()
  #writes: Promise<unknown> | undefined
  #onIdle: (() => void) | undefined

  /** Throws unless new work, with this signal, may start. */
  admit(signal: AbortSignal | undefined): void {
    if (!this.accepting) throw closedError()
    if (signal?.aborted) throw abortError(signal)
  }

  /** Returns the way to say that it has finished. */
  add(task: Task): () => void {
    const node = this.#tasks.add(task)
    return () => {
      this.#tasks.remove(node)
      if (this.#tasks.length === 0) this.#onIdle?.()
    }
  }

  /** A write that closing has to wait for. It must not reject. */
  protect(write: Promise<void>): void {
    this.#writes = this.#writes?.then(() => write) ?? write
  }

  async writesDone(): Promise<void> {
    await this.#writes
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
