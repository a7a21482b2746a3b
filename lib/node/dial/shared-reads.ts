import type { OnReadOpts } from 'node:net'
import { noop } from '../../util/async.js'
import { KiB } from '../../util/bytes.js'

const READ_SIZE = 256 * KiB

/** Every such socket reads into this. Only one callback runs at a time, so one buffer is enough. */
let buffer: Buffer | undefined

/**
 * Has a plain socket read into memory that is used again, where it would be given new memory for each read.
 * That memory, its page faults and Node's streams are a fifth of the cost of a busy feed.
 */
export class SharedReads {
  /** Bun and Deno do not have Node's `onread`, or not all of it. */
  static readonly supported = !process.versions.bun && !process.versions.deno

  /** Gets each read, which is valid only during the call. The socket must stay paused until this is set. */
  onRead: (read: Buffer) => void = noop

  get onread(): OnReadOpts {
    const shared = (buffer ??= Buffer.allocUnsafeSlow(READ_SIZE))
    const callback = (length: number): true => {
      this.onRead(shared.subarray(0, length))
      return true
    }
    return { buffer: shared, callback }
  }
}
