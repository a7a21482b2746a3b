import { runtime, type Bytes, type ResponseHeaders } from '#runtime'

export type ErrorCode =
  | 'invalid_argument'
  | 'connect_failed'
  | 'timeout'
  | 'idle_timeout'
  | 'pool_timeout'
  | 'http_status'
  | 'content_type'
  | 'redirect'
  | 'too_large'
  | 'dropped'
  | 'protocol'
  | 'invalid_data'
  | 'gap'
  | 'checkpoint'
  | 'retries_exhausted'
  | 'aborted'
  | 'closed'

interface ErrorDetails {
  cause?: unknown
  statusCode?: number
  headers?: ResponseHeaders
  body?: Bytes
}

/** Every failure of the library. Branch on `code`; the message is for people. */
export class ShotgunError extends Error {
  override readonly name = 'ShotgunError'
  readonly code: ErrorCode
  /** The status of the response that was refused. */
  declare readonly statusCode?: number
  declare readonly headers?: ResponseHeaders
  /** The first 64 KiB of the response that was refused. */
  declare readonly body?: Bytes

  constructor(code: ErrorCode, message: string, { cause, statusCode, headers, body }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    if (statusCode !== undefined) this.statusCode = statusCode
    // Not enumerable, so that logging an error does not log a cookie or an echoed token.
    if (headers) Object.defineProperties(this, { headers: { value: headers }, body: { value: body } })
  }
}

export function invalid(message: string): ShotgunError {
  return new ShotgunError('invalid_argument', message)
}

export function closedError(): ShotgunError {
  return new ShotgunError('closed', 'The connection was closed; open a new one')
}

export function hasCode<Code extends ErrorCode>(thrown: unknown, code: Code): thrown is ShotgunError & { code: Code } {
  return thrown instanceof ShotgunError && thrown.code === code
}

export function toError(thrown: unknown): Error {
  // One from another realm, as Node's own are in Jest, is no instance of this one's class.
  const isError = thrown instanceof Error || Object.prototype.toString.call(thrown) === '[object Error]'
  return isError ? (thrown as Error) : new Error(String(thrown), { cause: thrown })
}

export function messageOf(thrown: unknown): string {
  // A host with several addresses fails with an AggregateError that has no message of its own.
  const { errors, message } = toError(thrown) as Partial<AggregateError> & Error
  return Array.isArray(errors) && !message ? errors.map(messageOf).join('; ') : message.trim()
}

/** For a failure that has no caller left to tell. */
export function warn(what: string, thrown: unknown): void {
  runtime.warn(`${what}: ${messageOf(thrown)}`)
}
