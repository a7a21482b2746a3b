import { constants, type ClientHttp2Stream, type IncomingHttpHeaders } from 'node:http2'
import { setImmediate } from 'node:timers'
import type { ResponseHeaders } from '#runtime'
import { ShotgunError } from '../../errors.js'
import type { RequestBody } from '../../http/body.js'
import { fieldsOf, fieldsOfRaw, toResponseHeaders } from '../../http/response-headers.js'
import { headersTooLarge } from '../http1/response-head.js'
import type { Loss, ConnectionReceiver } from '../transport/http-connection.js'
import { InFlightRequest } from '../transport/in-flight-request.js'
import { drained, uploadOf } from '../transport/upload.js'
import { watchData } from './end-of-data.js'
import { MAX_HEADER_SIZE } from './session.js'

export interface RequestOwner {
  /** The stream has closed, by a reset or with its session, or is about to. */
  onStreamClosed(inFlight: Http2Request): void
  /** Data has come from the server. */
  onReceived(): void
  onReleased(inFlight: Http2Request): void
}

/** One stream of an HTTP/2 session. */
export class Http2Request extends InFlightRequest {
  readonly stream: ClientHttp2Stream
  /** What Node said when the stream failed. */
  cause: Error | undefined
  readonly #owner: RequestOwner
  #trailers: ResponseHeaders | undefined
  #complete = false
  #resetter: AbortController | undefined

  constructor(owner: RequestOwner, stream: ClientHttp2Stream, ref: number | undefined, receiver: ConnectionReceiver) {
    super(ref, receiver)
    this.#owner = owner
    this.stream = stream
    // A short push may be over before we are told of it.
    this.#complete = stream.closed && stream.rstCode === constants.NGHTTP2_NO_ERROR
    const onHead = (fields: IncomingHttpHeaders, _flags: number, raw?: string[]): void =>
      this.#onHead(Number(fields[':status']), headersOf(fields, raw))
    const onClosed = (): void => owner.onStreamClosed(this)
    // 'push' is the response of a pushed stream.
    stream.on('headers', onHead).on('response', onHead).on('push', onHead)
    stream.on(
      'trailers',
      (fields: IncomingHttpHeaders, _flags: number, raw?: string[]) => (this.#trailers = headersOf(fields, raw)),
    )
    stream.on('data', (chunk: Buffer) => this.data(chunk))
    stream.on('error', (cause: Error) => (this.cause = cause))
    stream.on('frameError', () =>
      this.fail(new ShotgunError('too_large', 'The request headers are too large for HTTP/2')),
    )
    stream.on('end', () => this.#endIfComplete())
    // No 'close' comes while a write is pending or data is unread, so the other signs of a reset count too.
    stream.on('close', onClosed).on('aborted', () => setImmediate(onClosed))

    watchData(stream, {
      onData: () => owner.onReceived(),
      onEnd: (whole) => {
        this.#complete ||= whole
        if (whole) stream.resume()
        else if (!this.#complete || this.upload) setImmediate(onClosed)
      },
    })
  }

  pause(): void {
    if (!this.#complete) this.stream.pause()
  }

  resume(): void {
    this.stream.resume()
  }

  /** `resetter` must be the controller whose signal the stream was opened with. */
  sendBody(body: RequestBody, resetter: AbortController): void {
    const { stream } = this
    this.#resetter = resetter
    void this.send(uploadOf(body), {
      write: (chunk) => (stream.writable && stream.write(chunk) ? undefined : drained(stream)),
      end: () => new Promise((resolve) => stream.end(resolve)),
    })
  }

  /** Delivers what had arrived, and then the error, unless the response was complete. */
  lose(error: ShotgunError, loss: Loss | undefined): void {
    const stream = this.stream.removeAllListeners('data')
    for (let chunk: unknown; !this.over && (chunk = stream.read()) !== null;) this.data(chunk as Buffer)
    this.#endIfComplete()
    this.fail(error, this.statusCode === 0 ? loss : undefined)
  }

  protected release(): void {
    const { stream } = this
    // close() would first end the request body, and the server would take a cut upload for a whole one.
    if (this.upload) this.#resetter?.abort()
    else if (!this.#complete) stream.close(constants.NGHTTP2_CANCEL)
    stream.resume()
    this.#owner.onReleased(this)
  }

  #onHead(statusCode: number, headers: ResponseHeaders): void {
    let size = 0
    for (const name in headers) size += name.length + String(headers[name]).length
    if (size > MAX_HEADER_SIZE) this.fail(headersTooLarge())
    else this.head(statusCode, headers)
  }

  #endIfComplete(): void {
    if (this.#complete && this.statusCode >= 200) this.end(this.#trailers ?? {})
  }
}

/** Node's object keeps only the first of some headers that are repeated. `raw` has them all, where the runtime gives it. */
function headersOf(fields: IncomingHttpHeaders, raw: string[] | undefined): ResponseHeaders {
  return toResponseHeaders(
    (raw?.length ? fieldsOfRaw(raw) : fieldsOf(fields)).filter(([name]) => !name.startsWith(':')),
  )
}
