import type { IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import type { Dispatcher } from 'undici'
import { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import { fieldsOf, toResponseHeaders } from '../../http/response-headers.js'
import type { SendOptions } from '../../http/transport.js'
import { soon } from '../../util/async.js'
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

export interface RequestOwner {
  readonly socket: Socket
  readonly undiciSocket: UndiciSocket
  /** `reusable` is false when part of the request or the response may still be on the wire. */
  onReleased(reusable: boolean): void
}

/** One request on an HTTP/1.1 socket. We read its response's head. undici writes it, and finds the end of the body. */
export class Http1Request extends InFlightRequest implements Dispatcher.DispatchHandler {
  readonly #owner: RequestOwner
  readonly #request: Request
  readonly #rewriteHead: UndiciSocket['rewriteHead']
  /** Whether the receiver has no use for the server's chunk boundaries. */
  readonly #mayJoinChunks: boolean
  /** Set once undici has begun to write it. */
  #controller: Dispatcher.DispatchController | undefined
  /** Until the final head has been read. */
  #heads: HeadReader | undefined = new HeadReader(maxHeaderSize, (status, headers) => this.head(status, headers))
  /** The head, until undici has been given it. */
  #headForUndici: string | undefined
  #chunks: ChunkReader | undefined
  #lengthInDoubt = false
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
    this.#rewriteHead = rewriteHead
    this.#mayJoinChunks = forEvents === true && request.method !== 'HEAD'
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
    if (body && this.#chunks) body = this.#readChunks(this.#chunks, body)
    if (body) this.#giveUndici(isShared ? Buffer.from(body) : body)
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

  onResponseEnd(_: unknown, trailers: IncomingHttpHeaders): void {
    this.#complete = true
    this.end(toResponseHeaders(fieldsOf(trailers)))
  }

  /** Failures of the socket reach `onSocketLost` first. This is undici refusing the request. */
  onResponseError(_: unknown, cause: Error): void {
    if (this.over) return
    this.fail(new ShotgunError('protocol', `The request could not be sent: ${cause.message}`, { cause }))
  }

  protected release(): void {
    // Instrumentation takes an AbortError for leaving, and a socket that just closes for a failure.
    if (!this.#complete) this.#controller?.abort(Object.assign(new Error('It was left'), { name: 'AbortError' }))
    this.#owner.socket.resume()
    this.#owner.onReleased(this.#complete && !this.upload && !this.#lengthInDoubt)
  }

  /** Returns what follows the final head, once that is whole. */
  #readHead(heads: HeadReader, read: Buffer): Buffer | undefined {
    const final = heads.read(read)
    if (!final) return undefined
    this.#heads = undefined
    this.#headForUndici = final.text
    this.#lengthInDoubt = final.lengthInDoubt
    this.head(final.statusCode, final.headers)
    if (final.chunked && this.#mayJoinChunks) this.#chunks = new ChunkReader()
    // Otherwise it waits until undici has a body to read. One head is enough to make V8 spend a third of a second
    // on optimising undici's parser, which a feed may never need.
    if (isInstrumented()) this.#giveUndici(Buffer.alloc(0))
    return final.body
  }

  /** Returns the part that is left to undici, if there is one. */
  #readChunks(chunks: ChunkReader, read: Buffer): Buffer | undefined {
    const data = chunks.read(read)
    if (data.length > 0) this.data(data)
    if (chunks.rest) this.#chunks = undefined
    return chunks.rest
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
