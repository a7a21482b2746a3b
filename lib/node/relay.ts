import { Duplex } from 'node:stream'
import { noop } from '../util/async.js'

/**
 * A plain duplex in front of another, which takes all that the other reads and always closes after it.
 *
 * Given a TLS socket itself, node:http2 takes over its handle, and can then miss its death and its last alert.
 */
export class Relay extends Duplex {
  readonly #inner: Duplex
  #onWritten: () => void = noop

  constructor(inner: Duplex) {
    super()
    this.#inner = inner
    let failure: Error | undefined
    this.on('error', noop)
    inner.on('data', (chunk: Buffer) => this.push(chunk) || inner.pause())
    inner.on('end', () => this.push(null))
    inner.on('error', (error: Error) => (failure ??= error))
    inner.on('close', () => {
      // A reader may be waiting for a write before it reads what is left.
      this.#finishWrite()
      if (failure || !inner.readableEnded || this.readableEnded) setImmediate(() => this.destroy(failure))
      else this.once('end', () => this.destroy())
    })
  }

  override _read(): void {
    this.#inner.resume()
  }

  override _writev(chunks: { chunk: Buffer }[], callback: () => void): void {
    if (!this.#inner.writable) return callback()
    this.#onWritten = callback
    const bytes = chunks.length === 1 ? chunks[0]!.chunk : Buffer.concat(chunks.map(({ chunk }) => chunk))
    this.#inner.write(bytes, () => this.#finishWrite())
  }

  override _final(callback: () => void): void {
    this.#inner.end()
    callback()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#inner.destroy()
    callback(error)
  }

  #finishWrite(): void {
    const callback = this.#onWritten
    this.#onWritten = noop
    callback()
  }
}
