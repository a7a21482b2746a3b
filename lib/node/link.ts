import type { IncomingHttpHeaders } from 'node:http'
import type { ShotgunError } from '../errors.js'

export type Protocol = 'h2' | 'http/1.1'

/** Lower-case names. Repeated headers are joined with commas, except `set-cookie`, which is a list. */
export type ResponseHeaders = IncomingHttpHeaders

/** From the lower-case name to the name as typed and the value. */
export type HeaderMap = ReadonlyMap<string, readonly [name: string, value: string]>

/** A request body that is produced while it is sent. */
export interface Upload {
  /** Settles when the source is exhausted or the transfer is over. Rejects with a `ShotgunError` only. */
  pump(transfer: { readonly over: boolean }, write: (chunk: Buffer) => Promise<void> | undefined): Promise<void>
}

export interface WireRequest {
  method: string
  path: string
  /** With `host`, and with `content-length` where it is known. */
  headers: HeaderMap
  body: Buffer | Upload | undefined
  /** The stream that this request serves. */
  ref: number | undefined
  /** The receiver has no use for the server's chunk boundaries. */
  joinChunks: boolean | undefined
}

/** Whether a request with this method may be sent again unasked. */
export function isSafe(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS'
}

/** Hears one response: headers, any data, then the end or an error. An error may also come first. */
export interface Receiver {
  onHeaders(statusCode: number, headers: ResponseHeaders): void
  /** What one read brought. */
  onData(chunks: Buffer[]): void
  onEnd(trailers: ResponseHeaders): void
  onError(error: ShotgunError): void
}

export interface Push {
  method: string
  path: string
  /** Must be called at once. */
  receive(receiver: Receiver): Flow
}

export interface WireReceiver extends Receiver {
  onInformational(statusCode: number, headers: ResponseHeaders): void
  /** In place of `onError`, when it is safe to send the request again. */
  onUnprocessed(error: ShotgunError): void
}

export interface Flow {
  /** Stops reading. What has been read, up to the end of the response, is still delivered. */
  pause(): void
  resume(): void
  /** The receiver hears nothing more. */
  abort(): void
}

/** One socket that speaks HTTP. */
export interface Link {
  readonly protocol: Protocol
  /** Requests in flight, and how many the server allows. */
  readonly load: number
  readonly capacity: number
  /** Once false, it stays so. */
  readonly accepting: boolean
  /** Never calls the receiver before it returns. Throws, having sent nothing, if the request cannot be written. */
  send(request: WireRequest, receiver: WireReceiver): Flow
  destroy(error?: ShotgunError): void
}

export interface LinkOwner {
  /** Its load fell, its capacity changed, or it stopped accepting. */
  onChange(link: Link): void
  /** Called once. `killed` has the refs of the streams that it was carrying. */
  onDown(link: Link, error: ShotgunError | undefined, killed: number[]): void
  onPush(push: Push): void
}

export interface LinkSettings {
  keepalive: number
  push: boolean
  transformHeaderName: ((name: string) => string) | undefined
}
