import type { ResponseHeaders } from '#runtime'
import type { ShotgunError } from '../../errors.js'
import type { Request } from '../../http/request.js'
import type { Flow, Protocol, Receiver, SendOptions } from '../../http/transport.js'
import type { InContext } from '../../util/runtime.js'

/**
 * How a request came to get no answer:
 * - `'unprocessed'`: it was never written, or the server says that it did not begin on it.
 * - `'connection-lost'`: its socket or session ended, and the server may have processed it.
 */
export type Loss = 'unprocessed' | 'connection-lost'

export interface ConnectionReceiver extends Receiver {
  /** The async context to call it in. */
  readonly inContext?: InContext
  onInformational?(statusCode: number, headers: ResponseHeaders): void
  /** In place of `onError`, when no byte of a response has come. */
  onUnanswered?(error: ShotgunError, loss: Loss): void
  /** The response is complete and the upload is not. Returns the way to say that it is over. */
  onUploadContinues?(): () => void
}

export interface Push {
  method: string
  path: string
  /** Must be called at once. */
  receive(receiver: Receiver): Flow
}

/** One socket that speaks HTTP. */
export interface HttpConnection {
  readonly protocol: Protocol
  /** Requests in flight, and how many the server allows. */
  readonly load: number
  readonly capacity: number
  /** Once false, it stays so. */
  readonly accepting: boolean
  /** Never calls the receiver before it returns. Throws, having sent nothing, if the request cannot be written. */
  send(request: Request, options: SendOptions, receiver: ConnectionReceiver): Flow
  destroy(error?: ShotgunError): void
}

export interface ConnectionOwner {
  /** Its load fell, its capacity changed, or it stopped accepting. */
  onChange(connection: HttpConnection): void
  /** Called once. `killed` has the refs of the streams that it was carrying. */
  onDown(connection: HttpConnection, error: ShotgunError | undefined, killed: number[]): void
  onPush(push: Push): void
  /** The server wants HTTP/1.1. Returns whether new connections will speak it. */
  onHttp1Required(): boolean
}
