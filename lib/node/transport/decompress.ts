import type { Transform } from 'node:stream'
import type { ResponseHeaders } from '#runtime'
import { ShotgunError } from '../../errors.js'
import { splitList } from '../../http/response-headers.js'
import type { AbortReason, Flow, Receiver } from '../../http/transport.js'

export type BodyReceiver = Omit<Receiver, 'onHeaders'>

type Decoder = 'createGunzip' | 'createBrotliDecompress' | 'createInflate' | 'createInflateRaw' | 'createZstdDecompress'

const DECODERS = new Map<string, Decoder>([
  ['gzip', 'createGunzip'],
  ['x-gzip', 'createGunzip'],
  ['br', 'createBrotliDecompress'],
  ['deflate', 'createInflate'],
  ['zstd', 'createZstdDecompress'],
])

/** Real codings that there is no decoder for. Any other value names none, as `none` and `utf-8` do, and is ignored. */
const UNDECODABLE = /^(x-)?(compress|dcb|dcz|aes128gcm|exi|pack200-gzip|sdch|bzip2?|lz4|lzma|xz|snappy(-framed)?)$/

/** Loaded on first use. Node has zstd from 22.15. */
const zlibModule = (): Partial<Record<Decoder, () => Transform>> => process.getBuiltinModule('node:zlib')

/** Each layer holds a window of memory, so a server may not stack them at will. */
const MAX_CODINGS = 3

/** The codings of a body in the order to undo them; `undefined` if it has one that cannot be. */
export function codingsOf(headers: ResponseHeaders): string[] | undefined {
  const listed = splitList(headers['content-encoding'])
  const codings = listed.filter((coding) => DECODERS.has(coding) || UNDECODABLE.test(coding)).reverse()
  const canDecode = (coding: string): boolean => DECODERS.has(coding) && DECODERS.get(coding)! in zlibModule()
  return codings.length <= MAX_CODINGS && codings.every(canDecode) ? codings : undefined
}

/** Undoes one coding as the body arrives. While paused it expands nothing, however little input it holds. */
export class Decompressor implements BodyReceiver, Flow {
  next!: BodyReceiver
  readonly #coding: string
  readonly #source: Flow
  #zlib: Transform | undefined
  #paused = false
  #done = false
  #outputEnded = false
  /** How the input ended, to pass on after the last of the output. */
  #inputEnd: ResponseHeaders | ShotgunError | undefined
  #failure: ShotgunError | undefined

  constructor(coding: string, source: Flow) {
    this.#coding = coding
    this.#source = source
  }

  onData(chunks: Buffer[]): void {
    const zlib = (this.#zlib ??= this.#open(chunks[0]![0]!))
    if (!this.#outputEnded && !zlib.write(Buffer.concat(chunks))) this.#source.pause()
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#endInput(trailers)
  }

  onError(error: ShotgunError): void {
    this.#endInput(error)
  }

  pause(): void {
    this.#paused = true
    this.#zlib?.pause()
  }

  resume(): void {
    this.#paused = false
    this.#zlib?.resume()
  }

  abort(reason?: AbortReason): void {
    this.#done = true
    this.#zlib?.destroy()
    this.#source.abort(reason)
  }

  #open(firstByte: number): Transform {
    // Some servers leave out the zlib wrapper, whose first byte names method 8.
    const isRaw = this.#coding === 'deflate' && (firstByte & 0x0f) !== 8
    const zlib = zlibModule()[isRaw ? 'createInflateRaw' : DECODERS.get(this.#coding)!]!()
    if (this.#paused) zlib.pause()
    zlib.on('data', (chunk: Buffer) => this.#pass(chunk))
    zlib.on('drain', () => this.#source.resume())
    zlib.on('end', () => {
      this.#outputEnded = true
      this.#source.resume()
      this.#finish()
    })
    zlib.on('error', (cause: NodeJS.ErrnoException) => {
      for (let chunk: unknown; (chunk = zlib.read()) !== null;) this.#pass(chunk as Buffer)
      this.#failure =
        cause.code === 'Z_BUF_ERROR'
          ? new ShotgunError('dropped', `The ${this.#coding} body was cut short`, { cause })
          : new ShotgunError('protocol', `The body is not valid ${this.#coding}: ${cause.message}`, { cause })
      this.#finish()
    })
    return zlib
  }

  #pass(chunk: Buffer): void {
    if (!this.#done) this.next.onData([chunk])
  }

  #endInput(end: ResponseHeaders | ShotgunError): void {
    this.#inputEnd = end
    const zlib = this.#zlib
    if (!zlib) this.#outputEnded = true
    // Ending at once would decode the last chunk as the final one, and lose its output if the body is cut.
    else if (!this.#outputEnded) zlib.write(Buffer.alloc(0), () => zlib.end())
    this.#finish()
  }

  #finish(): void {
    const end = this.#inputEnd instanceof ShotgunError ? this.#inputEnd : (this.#failure ?? this.#inputEnd)
    if (this.#done || !end || !(this.#outputEnded || this.#failure)) return
    this.abort()
    if (end instanceof ShotgunError) this.next.onError(end)
    else this.next.onEnd(end)
  }
}
