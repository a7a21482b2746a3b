import { maxHeaderSize, type IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import type { Dispatcher } from 'undici'
import { ShotgunError } from '../../errors.js'
import type { RequestBody } from '../../http/body.js'
import type { Request } from '../../http/request.js'
import type { SendOptions } from '../../http/transport.js'
import { soon } from '../../util/async.js'
import type { ConnectionReceiver } from '../transport/http-connection.js'
import { InFlightRequest } from '../transport/in-flight-request.js'
import { drained, uploadOf, type UploadSink } from '../transport/upload.js'
import { ChunkReader } from './chunk-reader.js'
import { smallBody } from './request-head.js'
import { HeadReader, joinRepeated, readHead } from './response-head.js'
import { replaceHead, resumeReads } from './socket-tap.js'
import { isInstrumented } from './undici-client.js'

export interface RequestOwner {
  readonly socket: Socket
  /** `reusable` is false when part of the request or the response is still on the wire. */
  onReleased(reusable: boolean): void
}

/** One request on an HTTP/1.1 socket, as undici's handler. */
export class Http1Request extends InFlightRequest implements Dispatcher.DispatchHandler {
  paused = false
  /** Whether undici has begun to write it. */
  sent = false
  readonly #owner: RequestOwner
  /** Whether the receiver has no use for the server's chunk boundaries. */
  readonly #mayJoinChunks: boolean
  #chunks: ChunkReader | undefined
  /** The head, while undici has yet to be given it. */
  #withheld: string | undefined
  /** What is still to be written, beside what undici writes. */
  #unsent: { rewriteHead: ((head: string) => string) | undefined; body?: RequestBody; chunked: boolean } | undefined
  /** Until the final head has been read. undici counts only names and values against the limit. */
  #heads: HeadReader | undefined = new HeadReader(2 * maxHeaderSize, (status, headers) => this.head(status, headers))
  #namedLength: string | undefined
  #complete = false

  constructor(
    owner: RequestOwner,
    request: Request,
    { ref, forEvents }: SendOptions,
    rewriteHead: ((head: string) => string) | undefined,
    receiver: ConnectionReceiver,
  ) {
    super(ref, receiver)
    this.#owner = owner
    this.#mayJoinChunks = forEvents === true && request.method !== 'HEAD'
    const body = smallBody(request) ? undefined : request.body
    this.#unsent = { rewriteHead, body, chunked: !request.headers.has('content-length') }
  }

  /** Whether the final head has been accepted. */
  get inBody(): boolean {
    return this.statusCode >= 200
  }

  pause(): void {
    this.paused = !this.over
  }

  resume(): void {
    if (!this.paused) return
    this.paused = false
    resumeReads(this.#owner.socket)
  }

  /** Sees each read before undici does. Throws a `ShotgunError` at a head that cannot be mended. */
  onRead(read: Buffer): Buffer | undefined {
    if (!this.#heads) return this.#readBody(read)
    const final = this.#heads.read(read)
    if (!final) return undefined
    this.#heads = undefined
    this.#namedLength = final.namedLength
    if (final.chunked && this.#mayJoinChunks) this.#chunks = new ChunkReader()
    // One head is enough to make V8 spend a third of a second on undici's parser, which a feed may never need.
    if (this.#chunks && !isInstrumented()) {
      this.#withheld = final.head.toString('latin1')
      this.head(...readHead(this.#withheld, maxHeaderSize))
      return this.#readBody(final.body)
    }
    const rest = this.#readBody(final.body)
    return rest?.length ? Buffer.concat([final.head, rest]) : final.head
  }

  onSocketLost(error: ShotgunError): void {
    this.fail(error, !this.sent ? 'unprocessed' : this.#heads?.begun === false ? 'connection-lost' : undefined)
  }

  onRequestStart(): void {
    const { rewriteHead, body, chunked } = this.#unsent!
    const { socket } = this.#owner
    this.sent = true
    this.#unsent = undefined
    if (rewriteHead) replaceHead(socket, rewriteHead)
    if (body) soon(() => void this.send(uploadOf(body), sinkOf(socket, chunked)))
  }

  onResponseStart(controller: Dispatcher.DispatchController, statusCode: number, headers: IncomingHttpHeaders): void {
    // They would pin the first read for as long as the response lasts.
    controller.rawHeaders = null
    if (this.#namedLength) headers['content-length'] = this.#namedLength
    if (!this.inBody) this.head(statusCode, joinRepeated(headers))
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    if (chunk.length > 0) this.data(chunk)
  }

  onResponseEnd(_: unknown, trailers: IncomingHttpHeaders): void {
    this.#complete = true
    this.end(joinRepeated(trailers))
  }

  /** Failures of the socket reach `onSocketLost` first. This is undici refusing the request. */
  onResponseError(_: unknown, cause: Error): void {
    if (this.over) return
    this.fail(new ShotgunError('protocol', `The request could not be sent: ${cause.message}`, { cause }))
  }

  protected release(): void {
    this.resume()
    this.#owner.onReleased(this.#complete && !this.upload)
  }

  /** Returns the part that is left to undici. */
  #readBody(read: Buffer): Buffer | undefined {
    if (!this.#chunks) return read
    const data = this.#chunks.read(read)
    const { rest } = this.#chunks
    if (data.length > 0) this.data(data, rest ? undefined : read)
    if (!rest) return undefined
    this.#chunks = undefined
    return this.#withheld ? Buffer.concat([Buffer.from(this.#withheld, 'latin1'), rest]) : rest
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
