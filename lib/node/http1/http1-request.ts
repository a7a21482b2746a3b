import type { Socket } from 'node:net'
import type { Dispatcher } from 'undici'
import { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import { toResponseHeaders, type Field } from '../../http/response-headers.js'
import type { SendOptions } from '../../http/transport.js'
import { soon } from '../../util/async.js'
import { copyOf } from '../../util/bytes.js'
import { nodeHttp } from '../runtime.js'
import type { ConnectionReceiver } from '../transport/http-connection.js'
import { InFlightRequest } from '../transport/in-flight-request.js'
import { drained, uploadOf, type UploadSink } from '../transport/upload.js'
import { ChunkReader } from './chunk-reader.js'
import { smallBody } from './request-head.js'
import { HeadReader } from './response-head.js'
import { isInstrumented } from './undici-client.js'
import type { UndiciSocket } from './undici-socket.js'

const { maxHeaderSize } = nodeHttp()

const LAST_CHUNK = Buffer.from('0\r\n\r\n')
/** Where a chunk's size is due, this makes undici fail as it does on any corrupt framing. */
const CORRUPT = Buffer.from('?')

export interface RequestOwner {
  readonly socket: Socket
  readonly undiciSocket: UndiciSocket
  onDraining(): void
  /** `reusable` is false when part of the request or the response may still be on the wire. */
  onReleased(reusable: boolean): void
}

/** One request on an HTTP/1.1 socket. undici writes it. We read the response's head and any chunks, and tell undici. */
export class Http1Request extends InFlightRequest implements Dispatcher.DispatchHandler {
  readonly #owner: RequestOwner
  readonly #request: Request
  readonly #rewriteHead: UndiciSocket['rewriteHead']
  /** Whether the receiver has no use for the server's chunk boundaries. */
  readonly #mayJoinChunks: boolean
  /** Set once undici has begun to write it. */
  #controller: Dispatcher.DispatchController | undefined
  /** Until the final head has been read. */
  #heads: HeadReader | undefined
  /** The head, until undici has been given it. */
  #headForUndici: string | undefined
  #chunks: ChunkReader | undefined
  /** How much is still to come of a body that is not in chunks. */
  #left = 0
  #trailers: Field[] = []
  #persists = false
  #complete = false

  constructor(
    owner: RequestOwner,
    request: Request,
    { ref, forEvents }: SendOptions,
    rewriteHead: UndiciSocket['rewriteHead'],
    receiver: ConnectionReceiver,
  ) {
    super(ref, receiver)
    this.#owner = owner
    this.#request = request
    this.#heads = new HeadReader(maxHeaderSize, (status, headers) => this.head(status, headers), request)
    this.#rewriteHead = rewriteHead
    this.#mayJoinChunks = forEvents === true
  }

  get sent(): boolean {
    return this.#controller !== undefined
  }

  pause(): void {
    if (!this.over) this.#owner.socket.pause()
  }

  resume(): void {
    if (!this.over) this.#owner.socket.resume()
  }

  /**
   * Takes each read of the socket. If it `isShared`, its memory is used again after this call.
   * Throws a `ShotgunError` at a head that cannot be read.
   */
  onRead(read: Buffer, isShared: boolean): void {
    let body: Buffer | undefined = read
    if (this.#heads) body = this.#readHead(this.#heads, read)
    if (body && this.#chunks) this.#readChunks(this.#chunks, body)
    else if (body) this.#readPlain(isShared ? copyOf(body) : body)
    if (isShared) this.flush()
  }

  onSocketLost(error: ShotgunError): void {
    this.fail(error, !this.sent ? 'unprocessed' : this.#heads?.begun === false ? 'connection-lost' : undefined)
    this.#controller?.abort(error)
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    const { body, headers } = this.#request
    this.#controller = controller
    this.#owner.undiciSocket.rewriteHead = this.#rewriteHead
    if (!body || smallBody(this.#request)) return
    // After the head, which undici is about to write.
    soon(() => void this.send(uploadOf(body), sinkOf(this.#owner.socket, !headers.has('content-length'))))
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    if (chunk.length > 0) this.data(chunk)
  }

  onResponseEnd(): void {
    this.#complete = true
    this.end(toResponseHeaders(this.#trailers))
  }

  /** Failures of the socket reach `onSocketLost` first. This is undici refusing the request. */
  onResponseError(_: unknown, cause: Error): void {
    if (this.over) return
    this.fail(new ShotgunError('protocol', `The request could not be sent: ${cause.message}`, { cause }))
  }

  protected override startDraining(): boolean {
    if (!this.#persists || this.#left === Infinity) return false
    this.#owner.onDraining()
    return true
  }

  protected release(): void {
    // Instrumentation takes an AbortError for leaving, and a socket that just closes for a failure.
    if (!this.#complete) this.#controller?.abort(Object.assign(new Error('It was left'), { name: 'AbortError' }))
    this.#owner.socket.resume()
    this.#owner.onReleased(this.#complete && !this.upload && this.#persists)
  }

  /** Returns what follows the final head, once that is whole. */
  #readHead(heads: HeadReader, read: Buffer): Buffer | undefined {
    const final = heads.read(read)
    if (!final) return undefined
    this.#heads = undefined
    this.#headForUndici = final.text
    this.#persists = final.persists
    this.head(final.statusCode, final.headers)
    if (final.length !== 'chunked') this.#left = final.length
    else {
      const joins = this.#mayJoinChunks
      this.#chunks = new ChunkReader((data) => this.data(joins ? data : copyOf(data)), joins, maxHeaderSize)
    }
    // Otherwise it waits until undici has a body to read. One head is enough to make V8 spend a third of a second
    // on optimising undici's parser, which a feed may never need.
    if (isInstrumented()) this.#giveUndici(Buffer.alloc(0))
    return final.body
  }

  #readChunks(chunks: ChunkReader, read: Buffer): void {
    chunks.read(read)
    const { end } = chunks
    if (!end) return
    this.#chunks = undefined
    if (end !== 'corrupt') this.#trailers = end.trailers
    if (end === 'corrupt' || end.hasExtra) this.#persists = false
    this.#giveUndici(end === 'corrupt' ? CORRUPT : LAST_CHUNK)
  }

  /** What follows the body must not be taken for the start of the next response. */
  #readPlain(read: Buffer): void {
    if (read.length > this.#left) this.#persists = false
    const body = read.subarray(0, Math.min(read.length, this.#left))
    this.#left -= body.length
    this.#giveUndici(body)
  }

  #giveUndici(body: Buffer): void {
    const head = this.#headForUndici
    this.#headForUndici = undefined
    this.#owner.undiciSocket.push(head ? Buffer.concat([Buffer.from(head, 'latin1'), body]) : body)
  }
}

function sinkOf(socket: Socket, chunked: boolean): UploadSink {
  return {
    write(chunk) {
      socket.cork()
      if (chunked) socket.write(`${chunk.length.toString(16)}\r\n`)
      socket.write(chunk)
      if (chunked) socket.write('\r\n')
      socket.uncork()
      return socket.writableNeedDrain ? drained(socket) : undefined
    },
    end: () => new Promise((resolve) => socket.write(chunked ? '0\r\n\r\n' : '', () => resolve())),
  }
}
