import { constants, type ClientHttp2Stream, type IncomingHttpHeaders } from 'node:http2'
import { ShotgunError } from '../../errors.js'
import type { ResponseHeaders, Upload } from '../link.js'
import { drained, Transfer, type TransferReceiver } from '../transfer.js'

/** One stream of an HTTP/2 session. */
export class Http2Transfer extends Transfer {
  readonly ref: number | undefined
  /** Whether the stream closed under a request that the server may have begun on. */
  killed = false
  readonly #stream: ClientHttp2Stream
  #trailers: ResponseHeaders | undefined
  #answered = false
  #complete = false
  #cause: Error | undefined
  #uploading: AbortController | undefined

  constructor(stream: ClientHttp2Stream, ref: number | undefined, receiver: TransferReceiver) {
    super(receiver)
    this.ref = ref
    this.#stream = stream
    const onHead = (headers: IncomingHttpHeaders): void => {
      const statusCode = Number(headers[':status'])
      this.#answered = statusCode >= 200
      this.head(statusCode, plainHeaders(headers))
    }
    stream.on('headers', onHead).on('response', onHead)
    stream.on('trailers', (trailers: IncomingHttpHeaders) => (this.#trailers = plainHeaders(trailers)))
    stream.on('data', (chunk: Buffer) => this.data(chunk))
    stream.on('error', (cause: Error) => (this.#cause = cause))
    stream.on('end', () => this.#endIfComplete())

    // Node emits 'end' after a reset too, and a reset may carry NO_ERROR. The one sure sign
    // of the server's END_STREAM is that the data ends while the stream is still open.
    const push = stream.push.bind(stream)
    stream.push = (chunk: Buffer | null) => {
      if (chunk === null && !stream.closed) {
        this.#complete = true
        stream.resume()
      }
      return push(chunk)
    }
  }

  /** For a pushed stream, whose response has an event of its own. */
  static pushed(stream: ClientHttp2Stream, receiver: TransferReceiver): Http2Transfer {
    stream.on('push', (headers) => stream.emit('response', headers))
    return new Http2Transfer(stream, undefined, receiver)
  }

  pause(): void {
    if (!this.#complete) this.#stream.pause()
  }

  resume(): void {
    this.#stream.resume()
  }

  /** `controller` must be the one whose signal the stream was opened with. */
  async send(upload: Upload, controller: AbortController): Promise<void> {
    const stream = this.#stream
    this.#uploading = controller
    try {
      await upload.pump(this, (chunk) => (stream.writable && stream.write(chunk) ? undefined : drained(stream)))
      if (this.over) return
      this.#uploading = undefined
      stream.end()
    } catch (error) {
      this.fail(error as ShotgunError)
    }
  }

  /** Delivers what had arrived, then the outcome. `lastAccepted` is the stream id in the server's GOAWAY. */
  onClosed(sessionError: ShotgunError | undefined, lastAccepted: number): void {
    if (this.over) return
    const stream = this.#stream.removeAllListeners('data')
    for (let chunk: unknown; (chunk = stream.read()) !== null;) this.data(chunk as Buffer)
    this.#endIfComplete()
    if (this.over) return

    const refused = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM || (stream.id ?? Infinity) > lastAccepted
    const message = `The server reset the stream before the response was complete (HTTP/2 code ${stream.rstCode})`
    this.killed = this.#answered || !refused
    this.fail(sessionError ?? new ShotgunError('dropped', message, { cause: this.#cause }), !this.killed)
  }

  protected release(): void {
    // close() would first end the request body, and the server would take a cut upload for a whole one.
    if (this.#uploading) this.#uploading.abort()
    else if (!this.#complete || !this.#stream.writableFinished) this.#stream.close(constants.NGHTTP2_CANCEL)
    this.#stream.resume()
  }

  #endIfComplete(): void {
    if (this.#complete && this.#answered) this.end(this.#trailers ?? {})
  }
}

function plainHeaders(headers: IncomingHttpHeaders): ResponseHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(':')))
}
