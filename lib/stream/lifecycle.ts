import type { Bytes } from '#runtime'
import { NavigationWatcher } from '../browser/navigation-watcher.js'
import { PageWatcher, type PageListener } from '../browser/page-watcher.js'
import type { Delivery } from '../delivery/delivery.js'
import { closedError, hasCode, invalid, ShotgunError, toError } from '../errors.js'
import { discardUnsent, isSpent } from '../http/streamed-body.js'
import { isSafe, type Transport } from '../http/transport.js'
import type { StreamNoticeBody, TextNotice } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import { soon } from '../util/async.js'
import { browser, listen } from '../util/globals.js'
import type { InContext } from '../util/runtime.js'
import { startTimer, type Timer } from '../util/timers.js'
import { Attempt, type AttemptListener, type ResponseHead } from './attempt.js'
import { BodyParser, type BodyFormat, type BodySink } from './body-parser.js'
import { canResend, feedUrl, requestFor, type StreamConfig } from './config.js'
import { nextStep, readRetryAfter } from './retry.js'

/** An attempt that stays open for this long counts as progress, even on a feed with nothing to say. */
const HEALTHY_AFTER = 30_000
/** After a thaw, a stream that loses nothing by reconnecting waits no longer than this for a sign of life. */
const THAW_WAIT = 2000

/**
 * ```text
 * loading (→ standby) → due → attempting → deciding → waiting → due ...
 * ```
 * `due` lasts while the queue is full, or a stalled consumer would be sent one more read by each attempt.
 * `restarting` and `suspended` lead to `due`. Like `stopped`, which is final, they can follow any state after `standby`.
 */
type State =
  'loading' | 'standby' | 'due' | 'attempting' | 'deciding' | 'waiting' | 'restarting' | 'suspended' | 'stopped'

/** The stream whose life this is. */
export interface LifecycleOwner {
  readonly ref: number
  readonly delivery: Delivery
  /** The async context of the call that started the stream. */
  readonly inContext: InContext
  onOpen(head: ResponseHead): void
  /** Something has been queued. */
  onItems(): void
  /** There will be no more attempts. Not called after `stop()`. */
  onFinished(error: Error | undefined): void
  notify(notice: StreamNoticeBody): void
}

/** A stream's attempts, one after another, and the way from their bodies to the queue. */
export class Lifecycle implements AttemptListener, BodySink, PageListener {
  readonly #parser: BodyParser
  readonly #config: StreamConfig
  #state: State = 'loading'
  #lastError: Error | undefined
  #hasOpened = false
  /** Whether the running attempt is to be the last. */
  #windingDown = false
  readonly #transport: Transport
  readonly #owner: LifecycleOwner
  #page: PageWatcher | undefined
  /** Set until the stream has opened, if a navigation could end it. */
  #navigation: NavigationWatcher | undefined
  #attempt: Attempt | undefined
  /** Ends the wait that is under way. */
  #stopWaiting: (() => void) | undefined
  /** Retries since the last progress. */
  #failures = 0
  #sawItem = false

  constructor(transport: Transport, config: StreamConfig, owner: LifecycleOwner) {
    this.#transport = transport
    this.#config = config
    this.#owner = owner
    this.#parser = new BodyParser(this, config.keepsRaw, config.options.maxEventSize)
  }

  get stopped(): boolean {
    return this.#state === 'stopped'
  }

  start(): void {
    const { pending } = this.#owner.delivery
    const begin = (): void => {
      this.#parser.lastEventId = pending.cursor
      if (!this.stopped) this.#attemptWhenThereIsRoom()
    }
    const { options, request } = this.#config
    this.#page = PageWatcher.start(this, options.hiddenTimeout)
    if (this.#page && this.#canReconnect && isSafe(request.method) && !options.waitForServer)
      this.#navigation = new NavigationWatcher()
    pending.cursor = this.#config.firstId
    if (pending.writer) pending.writer.load(feedUrl(this.#config)).then(begin, (error: Error) => this.#finish(error))
    else begin()
  }

  stop(): void {
    this.#enter('stopped')
    this.#page?.stop()
    this.#navigation?.stop()
    discardUnsent(this.#config.request.body)
  }

  /** Another stream has the checkpoint, and this one waits for it. */
  onStandby(): void {
    if (this.#windingDown) return this.#finish(undefined)
    if (this.#state === 'loading') this.#enter('standby')
    this.notify({ type: 'standby' })
  }

  /** Lets the running attempt be the last. */
  windDown(): void {
    this.#windingDown = true
    if (this.#state === 'attempting' || this.#state === 'loading') return
    const isWhole = this.#hasOpened && this.#config.options.until === undefined
    this.#finish(isWhole ? undefined : (this.#lastError ?? (this.#hasOpened ? closedError() : undefined)))
  }

  restart(): void {
    if (this.stopped || this.#state === 'restarting' || this.#windingDown) return
    if (!canResend(this.#config))
      throw invalid('restart() cannot send a streamed body again; give one from beforeAttempt')
    this.#enter('restarting')
    // The caller may be a callback in the middle of a read.
    soon(() => {
      if (this.#state === 'restarting') this.#parser.endBody(false)
      this.#lastError = undefined
      if (this.#state === 'restarting') this.#attemptWhenThereIsRoom()
    })
  }

  /** Makes the socket follow the queue. */
  onPressure(): void {
    const { full, paused } = this.#owner.delivery
    this.#attempt?.setPaused(full || paused)
    if (this.#state === 'due') this.#attemptWhenThereIsRoom()
  }

  onPageChange(): void {
    const mayChange = this.#reasonToSuspend ? ['due', 'attempting', 'waiting'] : ['suspended']
    if (mayChange.includes(this.#state)) this.#attemptWhenThereIsRoom()
  }

  /** Once bytes have come during a freeze, Chromium hands over no more of that body, and never fails it. */
  onThaw(): void {
    const { timeout } = this.#config
    this.#attempt?.expectBytesWithin(this.#canResumeById ? Math.min(timeout, THAW_WAIT) : timeout)
  }

  notify(notice: StreamNoticeBody): void {
    if (!this.stopped) this.#owner.notify(notice)
  }

  onOpen(head: ResponseHead, notice: StreamNoticeBody): void {
    this.#hasOpened = true
    this.#navigation?.stop()
    this.#navigation = undefined
    this.#lastError = undefined
    this.onPressure()
    this.#owner.onOpen(head)
    this.notify(notice)
  }

  onBody(chunks: Bytes[], format: BodyFormat): boolean {
    this.#owner.inContext(() => this.#parser.read(chunks, format))
    return this.#afterRead()
  }

  onItem(value: SseEvent | Bytes, raw: string | undefined, size: number): void {
    const { until, idOf } = this.#config.options
    const event = value as SseEvent
    if (this.stopped) return
    if (typeof until === 'string' && event.data.trim() === until.trim()) return this.#finish(undefined)
    let isLast: boolean
    try {
      if (idOf) this.#setId(event, idOf(event))
      isLast = typeof until === 'function' && until(event)
    } catch (error) {
      return this.#finish(toError(error))
    }
    this.#sawItem = true
    this.#owner.delivery.push(value, size, this.#parser.lastEventId, raw)
    if (isLast) this.#finish(undefined)
  }

  onId(id: string): void {
    this.#owner.delivery.advance(id)
  }

  onText(notice: TextNotice): void {
    // This one belongs to the end of an attempt, and must be told even if the consumer leaves first.
    if (notice.type === 'incomplete') return this.notify(notice)
    const { length } = notice.type === 'comment' ? notice.text : notice.raw
    this.#owner.delivery.pushNotice(() => this.#owner.notify(notice), 2 * length)
  }

  onAttemptEnd(error: Error | undefined): void {
    const { name, format, head, openedAt } = this.#attempt!
    const { flushOnEnd, until } = this.#config.options
    this.#owner.inContext(() => this.#parser.endBody(!error, flushOnEnd))
    this.#afterRead()
    // A callback may have cancelled or restarted the stream.
    if (this.#state !== 'attempting') return
    if (!error && format === 'json') return this.#finish(undefined)

    if (Date.now() - openedAt >= HEALTHY_AFTER && !hasCode(error, 'idle_timeout')) this.#failures = 0
    if (until !== undefined) error ??= new ShotgunError('dropped', `${name} ended before its last event (until)`)
    this.#decide(error, head?.statusCode).catch((thrown) => this.#finish(toError(thrown)))
  }

  /** Every change of state goes through here, and ends what the state before had running. */
  #enter(state: State): void {
    this.#state = state
    this.#stopWaiting?.()
    this.#stopWaiting = undefined
    if (this.#attempt?.over === false) this.#attempt.abort()
  }

  #setId(event: SseEvent, id: unknown): void {
    if (id == null) return
    if (typeof id !== 'string') throw invalid('idOf must return a string or undefined')
    // The standard ignores an id that holds a NUL.
    if (!id.includes('\0')) this.#parser.lastEventId = event.id = id
  }

  #afterRead(): boolean {
    const sawItem = this.#sawItem
    this.#sawItem = false
    if (sawItem) {
      this.#failures = 0
      if (!this.stopped) this.#owner.onItems()
    }
    this.#owner.delivery.drain()
    return sawItem
  }

  async #decide(error: Error | undefined, statusCode: number | undefined): Promise<void> {
    const attempt = this.#attempt!
    const { options, reconnect, request } = this.#config
    const situation = {
      error,
      statusCode,
      reconnect,
      waitForServer: options.waitForServer === true,
      hasOpened: this.#hasOpened,
      repeatable: isSafe(request.method),
      // Not twice in a row: the second 401 was the answer to a fresh token.
      mayRefresh: options.beforeAttempt !== undefined && (this.#lastError as ShotgunError)?.statusCode !== 401,
    }
    this.#lastError = error
    if (this.#windingDown || !canResend(this.#config)) return this.#finish(error)
    this.#enter('deciding')
    const isOvertaken = (): boolean => this.#state !== 'deciding' || this.#attempt !== attempt
    if (this.#navigation && statusCode === undefined) {
      // A request that a navigation has failed says nothing about the address.
      situation.waitForServer = await this.#navigation.hasNavigated()
      if (isOvertaken()) return
    }
    let step = nextStep(situation)
    if (options.shouldRetry) {
      const answer = await this.#owner.inContext(options.shouldRetry, { error, attempt: attempt.number })
      if (isOvertaken()) return
      if (typeof answer === 'boolean') step = answer ? 'retry' : 'stop'
    }
    if (step === 'stop') this.#finish(error)
    else if (step === 'refresh') this.#wait(0, error as ShotgunError)
    else this.#backOff(error as ShotgunError | undefined)
  }

  #backOff(error: ShotgunError | undefined): void {
    const { backoff, rules } = this.#config
    if (this.#failures >= backoff.attempts) {
      const gaveUp = `${this.#attempt!.name} made no progress in ${backoff.attempts} retries (backoff.attempts)`
      const message = `${gaveUp}. ${error?.message ?? 'The server ended the response'}`
      return this.#finish(new ShotgunError('retries_exhausted', message, { cause: error }))
    }
    const retryAfter = readRetryAfter(error?.headers?.['retry-after'], Date.now())
    this.#wait(
      rules.retryDelay(backoff, this.#failures++, { retry: this.#parser.retry, retryAfter }, Math.random()),
      error,
    )
  }

  #wait(delay: number, error: ShotgunError | undefined): void {
    const wake = (): void => this.#attemptWhenThereIsRoom()
    this.#enter('waiting')
    const timer: Timer = startTimer(delay, wake)
    // A page that is back online need not sit out a delay that being offline caused.
    const stopListening = error && !error.statusCode ? listen(browser, 'online', wake) : undefined
    this.#stopWaiting = () => {
      clearTimeout(timer)
      stopListening?.()
    }
    this.notify({ type: 'retry', ...(error && { error }), delay, attempt: this.#attempt!.number + 1 })
  }

  get #canReconnect(): boolean {
    return this.#config.reconnect !== 'never' && canResend(this.#config) && !this.#windingDown
  }

  get #canResumeById(): boolean {
    return this.#canReconnect && this.#parser.lastEventId !== ''
  }

  get #reasonToSuspend(): 'frozen' | 'cached' | 'hidden' | undefined {
    const { away, longHidden } = this.#page ?? {}
    // A GET that has no response yet loses nothing either.
    const hasNothingToLose = this.#canReconnect && !this.#attempt?.format && isSafe(this.#config.request.method)
    if (away && (this.#canResumeById || hasNothingToLose)) return away
    return longHidden && this.#canReconnect ? 'hidden' : undefined
  }

  #suspend(reason: 'frozen' | 'cached' | 'hidden'): void {
    this.#enter('suspended')
    this.#parser.endBody(false)
    this.notify({ type: 'suspended', reason })
  }

  #attemptWhenThereIsRoom(): void {
    const reason = this.#reasonToSuspend
    if (reason) return this.#suspend(reason)
    this.#enter(this.#owner.delivery.full ? 'due' : 'attempting')
    if (this.#state === 'due') return
    this.#owner.inContext(() => {
      const attempt = (this.#attempt = new Attempt(this.#config, (this.#attempt?.number ?? 0) + 1, this))
      this.#send(attempt).catch((error) => attempt.onError(toError(error)))
    })
  }

  async #send(attempt: Attempt): Promise<void> {
    const { lastEventId } = this.#parser
    const { beforeAttempt } = this.#config.options
    // Never at once, so that a subscriber can be attached, or gone again, before anything is sent.
    await Promise.resolve()
    if (attempt.over) return
    const info = { attempt: attempt.number, lastEventId, error: this.#lastError }
    const changes = beforeAttempt && (await this.#owner.inContext(beforeAttempt, info))
    if (attempt.over) return
    const request = this.#owner.inContext(() => requestFor(this.#config, lastEventId, changes ?? undefined))
    if (isSpent(request.body)) this.#finish(this.#lastError)
    else this.#owner.inContext(() => attempt.send(this.#transport, request, this.#owner))
  }

  #finish(error: Error | undefined): void {
    if (this.stopped) return
    this.stop()
    this.#owner.onFinished(error)
  }
}
