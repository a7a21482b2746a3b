import type { MessagePort } from 'node:worker_threads'
import { KiB } from '../util/bytes.js'

/** Below this, freeing costs more than it saves. */
const WORTH_FREEING = 12 * KiB
/** Bun and Deno allocate in their own ways. */
const onNode = !process.versions.bun && !process.versions.deno

let closedPort: MessagePort | undefined

/**
 * Gives back the memory of a large buffer now, which empties it and every view of it. One that is only a part of its
 * memory is left alone.
 *
 * The garbage collector would free megabytes at once, which malloc returns to the system, and faults in again page by
 * page. This way the next read gets the same memory, while it is still in the cache.
 */
export function free(bytes: Buffer): void {
  if (!onNode || bytes.length < WORTH_FREEING || bytes.length !== bytes.buffer.byteLength) return
  try {
    if (!closedPort) {
      closedPort = new (process.getBuiltinModule('node:worker_threads').MessageChannel)().port1
      closedPort.close()
    }
    // What is transferred to a closed port is dropped. Node 20 has no `ArrayBuffer.prototype.inFlight`.
    closedPort.postMessage(undefined, [bytes.buffer as ArrayBuffer])
  } catch {
    // Node may mark a buffer as not transferable. The collector still frees it.
  }
}
