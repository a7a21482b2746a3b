import { runtime, type Bytes, type ResponseHeaders } from '#runtime'
import { ShotgunError, type ErrorCode } from '../errors.js'
import { ByteBuffer, KiB, withOwnMemory } from '../util/bytes.js'
import { Deadline } from '../util/timers.js'
import { isRedirect } from './redirect.js'

const MAX_EXCERPT = 64 * KiB
/** The failure is known from the headers, so a body that trickles is not waited for. */
const EXCERPT_WAIT = 1000

/** What is wrong with a response. The description completes "GET url was answered with". */
export type Problem = [code: ErrorCode, description: string]

export function statusProblem(statusCode: number, headers: ResponseHeaders): Problem {
  const status = `${statusCode} ${runtime.statusText?.(statusCode) ?? ''}`.trim()
  return isRedirect(statusCode) && !headers.location
    ? ['redirect', `${status} and no Location`]
    : ['http_status', status]
}

/** Turns an unwanted response into an error that has the start of its body. */
export class Refusal {
  readonly code: ErrorCode
  readonly excerpt = new ByteBuffer()
  readonly #deadline: Deadline
  readonly #fail: (body: Bytes) => void

  constructor(
    requestName: string,
    [code, description]: Problem,
    response: { statusCode: number; headers: ResponseHeaders },
    fail: (error: ShotgunError) => void,
  ) {
    const message = `${requestName} was answered with ${description}`
    this.code = code
    this.#fail = (body) => fail(new ShotgunError(code, message, { ...response, body }))
    this.#deadline = new Deadline(EXCERPT_WAIT, () => this.finish())
  }

  add(chunks: Bytes[]): void {
    this.excerpt.append(chunks)
    if (this.excerpt.length >= MAX_EXCERPT) this.finish()
  }

  finish(): void {
    this.cancel()
    this.#fail(withOwnMemory(this.excerpt.bytes.subarray(0, MAX_EXCERPT)))
  }

  cancel(): void {
    this.#deadline.cancel()
  }
}
