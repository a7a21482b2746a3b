import { STATUS_CODES } from 'node:http'
import { ShotgunError, type ErrorCode } from '../errors.js'
import type { ResponseHeaders } from '../node/link.js'
import { ByteBuffer, KiB } from '../util/bytes.js'
import { startTimer, type Timer } from '../util/timers.js'
import { isRedirect } from './redirect.js'
import { describeRequest, type Request } from './request.js'

const MAX_EXCERPT = 64 * KiB
/** The verdict is known from the headers, so a body that trickles is not waited for. */
const EXCERPT_WAIT = 1000

export type Verdict = [code: ErrorCode, message: string]

export function statusVerdict(request: Request, statusCode: number, headers: ResponseHeaders): Verdict {
  const answered =
    `${describeRequest(request)} was answered with ${statusCode} ${STATUS_CODES[statusCode] ?? ''}`.trim()
  return isRedirect(statusCode) && !headers.location
    ? ['redirect', `${answered} and no Location`]
    : ['http_status', answered]
}

/** Turns an unwanted response into an error that has the start of its body. */
export class Refusal {
  readonly #excerpt = new ByteBuffer()
  readonly #timer: Timer
  readonly #fail: (body: Buffer) => void

  constructor(verdict: Verdict, statusCode: number, headers: ResponseHeaders, fail: (error: ShotgunError) => void) {
    this.#fail = (body) => fail(new ShotgunError(...verdict, { statusCode, headers, body }))
    this.#timer = startTimer(EXCERPT_WAIT, () => this.finish())
  }

  add(chunks: Buffer[]): void {
    this.#excerpt.append(chunks)
    if (this.#excerpt.length >= MAX_EXCERPT) this.finish()
  }

  finish(): void {
    this.cancel()
    this.#fail(this.#excerpt.bytes.subarray(0, MAX_EXCERPT))
  }

  cancel(): void {
    clearTimeout(this.#timer)
  }
}
