import { hasCode, invalid, ShotgunError, toError } from '../errors.js'
import { discardBody, isSpent } from '../http/body.js'
import type { Network } from '../http/exchange.js'
import { safeToLog } from '../http/headers.js'
import { describeRequest } from '../http/request.js'
import type { StreamHappening } from '../notices.js'
import { isSafe, type ResponseHeaders } from '../node/link.js'
import { soon } from '../util/async.js'
import { startTimer, type Timer } from '../util/timers.js'
import { Attempt, type AttemptListener } from './attempt.js'
import { canResend, requestFor, type Plan } from './plan.js'
import type { Reader } from './reader.js'
import { nextStep, readRetryAfter, retryDelay } from './retry.js'

/** An attempt that stays open for this long counts as progress, even on a feed with nothing to say. */
const HEALTHY_AFTER = 30_000

export interface ReconnectorHost {
  readonly ref: number
  readonly reader: Reader
  /** While true no attempt starts, or a stalled consumer would be sent one more read by each. */
  readonly queueIsFull: boolean
  onOpen(statusCode: number, headers: ResponseHeaders): void
  /** Delivers what the reader has found, and returns whether that was anything. */
  afterRead(): boolean
  /** There will be no more attempts. Not called after `stop()`. */
  onFinished(error: Error | undefined): void
  notify(happening: StreamHappening): void
}

/** Makes a stream's attempts, one after another. At any moment there is one attempt or one timer. */
export class Reconnector implements AttemptListener {
  readonly #network: Network
  readonly #plan: Plan
  readonly #host: ReconnectorHost
  #state: 'new' | 'attempting' | 'waiting' | 'due' | 'restarting' | 'stopped' = 'new'
  #attempt: Attempt | undefined
  #timer: Timer
  #attempts = 0
  /** Retries since the last progress. */
  #failures = 0
  #lastError: Error | undefined
  #hasOpened = false
  #refreshed = false
  #paused = false
  #windingDown = false

  constructor(network: Network, plan: Plan, host: ReconnectorHost) {
    this.#network = network
    this.#plan = plan
    this.#host = host
  }

  get ref(): number {
    return this.#host.ref
  }

  start(): void {
    if (this.#state === 'new') this.#attemptWhenThereIsRoom()
  }

  stop(): void {
    this.#state = 'stopped'
    clearTimeout(this.#timer)
    this.#attempt?.abort()
    discardBody(this.#plan.request.body)
  }

  /** Lets the running attempt be the last. */
  windDown(): void {
    this.#windingDown = true
    if (this.#state !== 'attempting' && this.#state !== 'new')
      this.#finish(this.#hasOpened ? undefined : this.#lastError)
  }

  restart(): void {
    if (this.#state === 'stopped' || this.#state === 'restarting' || this.#windingDown) return
    if (!canResend(this.#plan))
      throw invalid('restart() cannot send a streamed body again; give one from beforeAttempt')
    this.#state = 'restarting'
    clearTimeout(this.#timer)
    this.#attempt?.abort()
    // The caller may be a callback in the middle of a read.
    soon(() => {
      if (this.#state === 'restarting') this.#host.reader.endBody(false)
      this.#lastError = undefined
      if (this.#state === 'restarting') this.#attemptWhenThereIsRoom()
    })
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
    this.#attempt?.setPaused(paused)
    if (this.#state === 'due') this.#attemptWhenThereIsRoom()
  }

  notify(happening: StreamHappening): void {
    this.#host.notify(happening)
  }

  onOpen(statusCode: number, headers: ResponseHeaders): void {
    this.#hasOpened = true
    this.#refreshed = false
    this.#attempt?.setPaused(this.#paused)
    this.#host.onOpen(statusCode, headers)
    this.notify({ type: 'open', statusCode, headers: safeToLog(headers), attempt: this.#attempts })
  }

  onBody(chunks: Buffer[]): boolean {
    this.#host.reader.read(chunks)
    return this.#deliver()
  }

  onAttemptEnd(error: Error | undefined): void {
    const { statusCode, openedAt = Infinity } = this.#attempt!
    const { options, reconnect, request } = this.#plan
    this.#host.reader.endBody(!error && options.flushOnEnd === true)
    this.#deliver()
    // A callback may have cancelled or restarted the stream.
    if (this.#state !== 'attempting') return

    const wentSilent = hasCode(error, 'idle_timeout')
    if (Date.now() - openedAt >= HEALTHY_AFTER && !wentSilent) this.#failures = 0
    this.#lastError = error
    const step = nextStep({
      error,
      statusCode,
      reconnect,
      waitForServer: options.waitForServer === true,
      hasOpened: this.#hasOpened,
      repeatable: isSafe(request.method),
      mayRefresh: options.beforeAttempt !== undefined && !this.#refreshed,
    })
    if (step === 'stop' || this.#windingDown || !canResend(this.#plan)) return this.#finish(error)
    if (step === 'retry') return this.#backOff(error as ShotgunError | undefined)
    this.#refreshed = true
    this.#wait(0, error as ShotgunError)
  }

  #deliver(): boolean {
    const sawEvent = this.#host.afterRead()
    if (sawEvent) this.#failures = 0
    return sawEvent
  }

  #backOff(error: ShotgunError | undefined): void {
    const { backoff, request } = this.#plan
    if (this.#failures >= backoff.attempts) {
      const gaveUp = `${describeRequest(request)} made no progress in ${backoff.attempts} retries (backoff.attempts)`
      const message = `${gaveUp}. ${error?.message ?? 'The server ended the response'}`
      return this.#finish(new ShotgunError('retries_exhausted', message, { cause: error }))
    }
    const retryAfter = readRetryAfter(error?.headers?.['retry-after'], Date.now())
    this.#wait(
      retryDelay(backoff, this.#failures++, { retry: this.#host.reader.retry, retryAfter }, Math.random()),
      error,
    )
  }

  #wait(delay: number, error: ShotgunError | undefined): void {
    this.#state = 'waiting'
    this.#attempt = undefined
    this.#timer = startTimer(delay, () => this.#attemptWhenThereIsRoom())
    this.notify({ type: 'retry', ...(error && { error }), delay, attempt: this.#attempts + 1 })
  }

  #attemptWhenThereIsRoom(): void {
    this.#state = this.#host.queueIsFull ? 'due' : 'attempting'
    if (this.#state === 'due') return
    const attempt = (this.#attempt = new Attempt(this.#plan, this))
    this.#send(attempt, ++this.#attempts).catch((error) => attempt.onError(toError(error)))
  }

  async #send(attempt: Attempt, number: number): Promise<void> {
    const { lastEventId } = this.#host.reader
    const { beforeAttempt } = this.#plan.options
    // Never at once, so that a subscriber can be attached, or gone again, before anything is sent.
    await Promise.resolve()
    if (attempt.over) return
    const changes = beforeAttempt && (await beforeAttempt({ attempt: number, lastEventId, error: this.#lastError }))
    if (attempt.over) return
    const request = requestFor(this.#plan, lastEventId, changes ?? undefined)
    if (isSpent(request.body)) this.#finish(this.#lastError)
    else attempt.send(this.#network, request)
  }

  #finish(error: Error | undefined): void {
    if (this.#state === 'stopped') return
    this.stop()
    this.#host.onFinished(error)
  }
}
