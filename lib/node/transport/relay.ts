import { Duplex } from 'node:stream'
import { setImmediate } from 'node:timers'
import { noop } from '../../util/async.js'

/** Reads are passed on at the end of the turn, or at this many. One at a time, each would run all the layers above. */
const MAX_GATHERED = 16

/**
 * A plain duplex in front of another, which takes all that the other reads and always closes after it.
 *
 * Given a TLS socket itself, node:http2 takes over its handle, and can then miss its death and its last alert.
 */
export class Relay extends Duplex {
  readonly #inner: Duplex
  readonly #gathered: Buffer[] = []
  #onWritten: () => void = noop

  /** `cutError` is asked when the other has no more data, and gives an error if that is not its real end. */
  constructor(inner: Duplex, cutError: () => Error | undefined = () => undefined) {
    super()
    this.#inner = inner
    let failure: Error | undefined
    this.on('error', noop)
    inner.on('data', (chunk: Buffer) => {
      const count = this.#gathered.push(chunk)
      if (count === 1) setImmediate(() => this.#passOn())
      else if (count === MAX_GATHERED) this.#passOn()
    })
    inner.on('end', () => {
      this.#passOn()
      failure ??= cutError()
      if (failure) inner.destroy()
      else this.push(null)
    })
    inner.on('error', (error: Error) => (failure ??= error))
    inner.on('close', () => {
      this.#passOn()
      // A reader may be waiting for a write before it reads what is left.
      this.#finishWrite()
      failure ??= cutError()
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

  #passOn(): void {
    for (let chunk; (chunk = this.#gathered.shift());) if (!this.push(chunk)) this.#inner.pause()
  }

  #finishWrite(): void {
    const callback = this.#onWritten
    this.#onWritten = noop
    callback()
  }
}
