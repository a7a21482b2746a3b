import type { IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import type { Dispatcher } from 'undici'
import { ShotgunError } from '../../errors.js'
import { soon } from '../../util/async.js'
import { ChunkJoiner } from './chunk-joiner.js'
import { isSafe, type ResponseHeaders, type Upload, type WireReceiver, type WireRequest } from '../link.js'
import { drained, Transfer } from '../transfer.js'
import { ContinueMask, MASKED_CONTINUE, replaceHead } from './request-head.js'

const SINGLE_VALUED = new Set(['content-type', 'location', 'retry-after'])

export interface Http1Carrier {
  readonly socket: Socket
  /** `reusable` is false when part of the request or the response is still on the wire. */
  onReleased(reusable: boolean): void
}

/** One request on an HTTP/1.1 socket, as undici's handler. */
export class Http1Transfer extends Transfer implements Dispatcher.DispatchHandler {
  readonly ref: number | undefined
  readonly #carrier: Http1Carrier
  readonly #safe: boolean
  #head: string | undefined
  #upload: Upload | undefined
  readonly #chunkedUpload: boolean
  #controller: Dispatcher.DispatchController | undefined
  #mask: ContinueMask | undefined = new ContinueMask()
  readonly #joiner: ChunkJoiner | undefined
  #answered = false
  #complete = false
  #paused = false
  #bytesLeft = Infinity

  constructor(carrier: Http1Carrier, request: WireRequest, head: string | undefined, receiver: WireReceiver) {
    super(receiver)
    this.ref = request.ref
    this.#carrier = carrier
    this.#safe = isSafe(request.method)
    this.#head = head
    this.#joiner = request.joinChunks ? new ChunkJoiner() : undefined
    this.#upload = Buffer.isBuffer(request.body) ? undefined : request.body
    this.#chunkedUpload = !request.headers.has('content-length')
  }

  get sent(): boolean {
    return this.#controller !== undefined
  }

  pause(): void {
    this.#paused = true
  }

  resume(): void {
    this.#paused = false
    // Deferred, in case the caller is inside the parser of some other undici client.
    soon(() => {
      if (!this.#paused && !this.over) this.#controller?.resume()
    })
  }

  /** Sees each read before undici does. */
  onRead(read: Buffer): Buffer {
    this.#answered = true
    const bodyStart = this.#mask ? this.#mask.apply(read) : 0
    if (bodyStart === undefined) return read
    this.#mask = undefined
    return this.#joiner ? this.#joiner.join(read, bodyStart) : read
  }

  /** A server may close a socket that was kept alive just as a request is written to it. */
  onSocketLost(error: ShotgunError, socketWasReused: boolean): void {
    this.fail(error, !this.sent || (socketWasReused && this.#safe && !this.#answered))
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    if (this.#head) replaceHead(this.#carrier.socket, this.#head)
    this.#head = undefined
    const upload = this.#upload
    if (upload) soon(() => void this.#send(upload))
  }

  onResponseStart(controller: Dispatcher.DispatchController, statusCode: number, headers: IncomingHttpHeaders): void {
    // They would pin the first read for as long as the response lasts.
    controller.rawHeaders = null
    this.#bytesLeft = Number(headers['content-length'] ?? Infinity)
    if (this.#joiner && statusCode >= 200) this.#joiner.enabled = headers['transfer-encoding'] === 'chunked'
    this.head(statusCode === MASKED_CONTINUE ? 100 : statusCode, joinRepeated(headers))
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.#bytesLeft -= chunk.length
    // Resuming with nothing to parse makes undici report an empty chunk.
    if (chunk.length === 0) return
    this.data(chunk)
    // Paused on the last byte, undici would take the FIN that follows for a cut.
    if (this.#paused && this.#bytesLeft > 0) controller.pause()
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
    this.#carrier.onReleased(this.#complete && !this.#upload)
  }

  async #send(upload: Upload): Promise<void> {
    const { socket } = this.#carrier
    try {
      await upload.pump(this, (chunk) => {
        socket.cork()
        if (this.#chunkedUpload) socket.write(`${chunk.length.toString(16)}\r\n`)
        socket.write(chunk)
        if (this.#chunkedUpload) socket.write('\r\n')
        socket.uncork()
        return socket.writableNeedDrain ? drained(socket) : undefined
      })
      if (this.over) return
      if (this.#chunkedUpload) socket.write('0\r\n\r\n')
      this.#upload = undefined
    } catch (error) {
      this.fail(error as ShotgunError)
    }
  }
}

/** Gives undici's headers the shape that node:http and node:http2 give theirs. */
function joinRepeated(headers: Record<string, string | string[] | undefined>): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name]!
    if (name === 'set-cookie') headers[name] = [value].flat()
    else if (typeof value !== 'string') headers[name] = SINGLE_VALUED.has(name) ? value[0] : value.join(', ')
  }
  return headers
}
