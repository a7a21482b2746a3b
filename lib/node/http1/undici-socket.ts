import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'

/**
 * What undici is given as its socket. Its writes go on to the real one, and it reads only what we push.
 * So the real socket is ours to read and to pause.
 */
export class UndiciSocket extends Duplex {
  /** If set, it is applied to the next write, which is a request's head. */
  rewriteHead: ((head: string) => string) | undefined
  readonly #socket: Socket
  readonly #onDestroy: (error: Error | undefined) => void

  constructor(socket: Socket, onDestroy: (error: Error | undefined) => void) {
    super({ decodeStrings: false })
    this.#socket = socket
    this.#onDestroy = onDestroy
  }

  /** Instrumentation of undici reads these two. */
  get remoteAddress(): string | undefined {
    return this.#socket.remoteAddress
  }

  get remotePort(): number | undefined {
    return this.#socket.remotePort
  }

  override _read(): void {}

  /** undici writes only a head and a small body, so it never has to wait. */
  override _writev(writes: { chunk: string | Buffer; encoding: BufferEncoding }[], callback: () => void): void {
    this.#socket.cork()
    for (const { chunk, encoding } of writes) {
      this.#socket.write(this.rewriteHead?.(chunk as string) ?? chunk, encoding)
      this.rewriteHead = undefined
    }
    this.#socket.uncork()
    callback()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#onDestroy(error ?? undefined)
    callback(error)
  }
}
