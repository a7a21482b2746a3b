import { hasCode, ShotgunError } from '../errors.js'
import type { StreamConfig } from './config.js'
import { readRetryAfter } from './retry.js'

/** An attempt that stays open for this long counts as progress, even on a feed with nothing to say. */
const HEALTHY_AFTER = 30_000

/** The requests that one gap can call for, in their order. */
type GapRequest = 'without id' | 'from new id'

/** Counts a stream's retries since its last progress, and so knows how long the next is to wait. */
export class RetryCounter {
  readonly #config: StreamConfig
  #retries = 0
  #lastGapRequest: GapRequest | undefined

  constructor(config: StreamConfig) {
    this.#config = config
  }

  onEvents(): void {
    if (this.#config.backoff.resetAfter === undefined) this.#retries = 0
    this.#lastGapRequest = undefined
  }

  onAttemptOver(openedAt: number, error: Error | undefined): void {
    const { resetAfter = hasCode(error, 'idle_timeout') ? Infinity : HEALTHY_AFTER } = this.#config.backoff
    if (Date.now() - openedAt < resetAfter) return
    this.#retries = 0
    this.#lastGapRequest = undefined
  }

  /** Whether it is for the first gap since the last progress, and so has no delay. */
  isFirst(request: GapRequest): boolean {
    const last = this.#lastGapRequest
    const isFirst = last === undefined || (last === 'without id' && request === 'from new id')
    if (isFirst) this.#lastGapRequest = request
    return isFirst
  }

  /** The delay of one more retry, or the error if there is to be none. `retry` is the server's last such field. */
  next(requestName: string, error: ShotgunError | undefined, retry: number | undefined): number | ShotgunError {
    const { backoff, rules } = this.#config
    if (this.#retries < backoff.attempts) {
      const retryAfter = readRetryAfter(error?.headers?.['retry-after'], Date.now())
      return rules.retryDelay(backoff, this.#retries++, { retry, retryAfter }, Math.random())
    }
    const gaveUp = `${requestName} made no progress in ${backoff.attempts} retries (backoff.attempts)`
    const reason = this.#lastGapRequest ? 'It met another gap after resync' : 'The server ended the response'
    return new ShotgunError('retries_exhausted', `${gaveUp}. ${error?.message ?? reason}`, { cause: error })
  }
}
