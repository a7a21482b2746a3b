import type { Bytes } from '#runtime'
import type { Delivery, Inlet } from '../delivery/delivery.js'
import { closedError, invalid, ShotgunError, toError } from '../errors.js'
import { discardUnsent, isSpent } from '../http/streamed-body.js'
import { isSafe, type StreamState, type Transport } from '../http/transport.js'
import type { StreamNoticeBody } from '../notices.js'
import { soon } from '../util/async.js'
import { browser, listen } from '../util/globals.js'
import type { InContext } from '../util/runtime.js'
import { startTimer, type Timer } from '../util/timers.js'
import type { StreamInfo, StreamStatus } from './active-streams.js'
import { Attempt, type AttemptListener, type ResponseHead } from './attempt.js'
import type { BodyFormat, BodyParser } from './body-parser.js'
import { canResend, checkResumable, feedUrl, requestFor, type StreamConfig } from './config.js'
import { EventReader, type ReaderOwner } from './event-reader.js'
import type { Gap } from './options.js'
import { PageRules, type StreamInPage, type SuspendReason } from './page-rules.js'
import { Resyncer, type ResyncListener } from './resyncer.js'
import { RetryCounter } from './retry-counter.js'
import { nextStep, type Step } from './retry.js'

/**
 * ```text
 * loading (→ standby) → due → attempting → deciding → waiting → due ...
 * ```
 * `due` lasts while the queue is full, or a stalled consumer would be sent one more read by each attempt. It also lasts
 * while there is a gap, since `resync` may yet name the id to ask from. For the same reason an end waits in `finishing`.
 * `restarting` and `suspended` lead to `due`. Like `stopped`, which is final, they can follow any state after `standby`.
 */
type State =
  | 'loading'
  | 'standby'
  | 'due'
  | 'attempting'
  | 'deciding'
  | 'waiting'
  | 'restarting'
  | 'suspended'
  | 'finishing'
  | 'stopped'

/** What `activeStreams()` calls each, unless a response is open or there is a gap. */
const STATUS: Record<State, StreamStatus> = {
  loading: 'connecting',
  standby: 'standby',
  due: 'paused',
  attempting: 'connecting',
  deciding: 'waiting',
  waiting: 'waiting',
  restarting: 'connecting',
  suspended: 'suspended',
  finishing: 'ending',
  stopped: 'ending',
}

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

/** A stream's attempts, one after another, and the waits between them. */
export class Lifecycle implements AttemptListener, ReaderOwner, StreamInPage, ResyncListener {
  readonly #config: StreamConfig
  readonly #transport: Transport
  readonly #owner: LifecycleOwner
  readonly #reader: EventReader
  readonly #parser: BodyParser
  readonly #retries: RetryCounter
  readonly #resyncer: Resyncer | undefined
  readonly #shared: StreamState | undefined
  #page: PageRules | undefined
  #state: State = 'loading'
  #attempt: Attempt | undefined
  #lastError: Error | undefined
  #hasOpened = false
  /** Whether the running attempt is to be the last. */
  #windingDown = false
  /** Ends the wait that is under way. */
  #stopWaiting: (() => void) | undefined
  /** Set from when the server has refused an id until a response opens without it. */
  #refusal: Gap | undefined

  constructor(transport: Transport, config: StreamConfig, owner: LifecycleOwner) {
    const { resync, idParam, idOf } = config.options
    this.#transport = transport
    this.#config = config
    this.#owner = owner
    this.#reader = new EventReader(config, this)
    this.#parser = this.#reader.parser
    this.#retries = new RetryCounter(config)
    this.#shared = config.base.overFetch && config.mode === 'sse' ? { idParam, idOf } : undefined
    this.#resyncer = resync && new Resyncer(resync, owner.delivery, owner.inContext, this)
  }

  get isOver(): boolean {
    return this.#state === 'stopped' || this.#state === 'finishing'
  }

  get lastEventId(): string {
    return this.#parser.lastEventId
  }

  info(): Pick<StreamInfo, 'state' | 'attempt' | 'received' | 'lastEventId' | 'error'> {
    const { full, paused } = this.#owner.delivery
    const isOpen = this.#state === 'attempting' && this.hasResponse
    const state = this.#hasGap ? 'resyncing' : isOpen ? (full || paused ? 'paused' : 'open') : STATUS[this.#state]
    const attempt = this.#attempt?.number ?? 0
    return { state, attempt, received: this.#reader.received, lastEventId: this.lastEventId, error: this.#lastError }
  }

  start(): void {
    const { pending } = this.#owner.delivery
    const begin = (): void => {
      this.#parser.lastEventId = pending.cursor
      if (!this.isOver) this.#attemptWhenReady()
    }
    this.#page = PageRules.start(this.#config, this)
    pending.cursor = this.#config.firstId
    if (pending.writer) pending.writer.load(feedUrl(this.#config)).then(begin, (error: Error) => this.finish(error))
    else begin()
  }

  stop(): void {
    this.#enter('stopped')
    this.#page?.stop()
    this.#resyncer?.stop()
    discardUnsent(this.#config.request.body)
  }

  /** Makes no more attempts, and ends the stream after what has come. */
  finish(error: Error | undefined): void {
    if (this.isOver) return
    this.#lastError = error
    if (this.#hasGap) this.#enter('finishing')
    else this.#end(error)
  }

  /** Another stream has the checkpoint, and this one waits for it. */
  onStandby(): void {
    if (this.#windingDown) return this.finish(undefined)
    if (this.#state === 'loading') this.#enter('standby')
    this.notify({ type: 'standby' })
  }

  /** Lets the running attempt be the last. */
  windDown(): void {
    this.#windingDown = true
    if (this.#state === 'attempting' || this.#state === 'loading') return
    const isWhole = this.#hasOpened && this.#config.options.until === undefined
    this.finish(isWhole ? undefined : (this.#lastError ?? (this.#hasOpened ? closedError() : undefined)))
  }

  restart(): void {
    if (this.isOver || this.#state === 'restarting' || this.#windingDown) return
    if (!canResend(this.#config))
      throw invalid('restart() cannot send a streamed body again; give one from beforeAttempt')
    this.#enter('restarting')
    // The caller may be a callback in the middle of a read.
    soon(() => {
      if (this.#state !== 'restarting') return
      this.#parser.endBody(false)
      this.#lastError = undefined
      if (this.#state === 'restarting') this.#attemptWhenReady()
    })
  }

  /** Makes the socket follow the queue. */
  onPressure(): void {
    const { full, paused } = this.#owner.delivery
    this.#attempt?.setPaused(full || paused)
    if (this.#state === 'due') this.#attemptWhenReady()
  }

  notify(notice: StreamNoticeBody): void {
    if (this.#state !== 'stopped') this.#owner.notify(notice)
  }

  // What an attempt tells it

  onOpen(head: ResponseHead, notice: StreamNoticeBody): void {
    this.#owner.delivery.onArrival()
    const reason = this.#hasOpened ? 'no_id' : 'start'
    if (this.#resyncer && this.lastEventId === '') this.onGap(this.#refusal ?? { reason, lastEventId: '' })
    this.#hasOpened = true
    this.#lastError = this.#refusal = undefined
    this.#page?.onOpen()
    this.onPressure()
    this.#owner.onOpen(head)
    this.notify(notice)
  }

  onBody(chunks: Bytes[], format: BodyFormat): boolean {
    this.#owner.delivery.onArrival()
    return this.#read(() => this.#parser.read(chunks, format))
  }

  onAttemptEnd(error: Error | undefined): void {
    const { name, format, head, openedAt } = this.#attempt!
    const { flushOnEnd, until } = this.#config.options
    this.#read(() => this.#parser.endBody(!error, flushOnEnd))
    // A callback may have cancelled or restarted the stream.
    if (this.#state !== 'attempting') return
    if (!error && format === 'json') return this.finish(undefined)

    this.#retries.onAttemptOver(openedAt, error)
    if (this.#shared?.isHandover && !this.#windingDown) return this.#attemptWhenReady()
    if (until !== undefined) error ??= new ShotgunError('dropped', `${name} ended before its last event (until)`)
    this.#decide(error, head?.statusCode).catch((thrown) => this.finish(toError(thrown)))
  }

  // What its reader asks of it

  get inlet(): Inlet {
    return this.#hasGap ? this.#resyncer! : this.#owner.delivery
  }

  onGap(gap: Gap): void {
    this.#resyncer!.add(gap)
    this.#attempt!.setExcused(true)
  }

  onLastEvent(): void {
    if (this.#attempt?.over === false) this.#attempt.abort('drain')
  }

  notifyLate(notice: StreamNoticeBody): void {
    this.#owner.notify(notice)
  }

  // What its resyncer tells it

  onResyncedTo(id: string): void {
    try {
      checkResumable(this.#config, id)
    } catch (error) {
      return this.#end(error as Error)
    }
    const { delivery } = this.#owner
    // However long `resync` has kept it open, this attempt has brought no progress.
    this.#attempt!.abort()
    this.#enter('restarting')
    this.#parser.discardBody()
    if (this.#shared) this.#shared.place = undefined
    delivery.advance((this.#parser.lastEventId = id))
    this.#lastError = this.#refusal = undefined
    if (this.#windingDown) this.windDown()
    else if (this.#retries.isFirst('from new id')) this.#attemptWhenReady()
    else this.#backOff(undefined)
    delivery.drain()
  }

  onResynced(hadEvents: boolean): void {
    if (hadEvents) this.#onEvents()
    this.#attempt!.setExcused(this.#hasGap)
    if (this.#state === 'due') this.#attemptWhenReady()
    else if (this.#state === 'finishing' && !this.#hasGap) this.#end(this.#lastError)
    this.#owner.delivery.drain()
  }

  onResyncFailed(error: Error): void {
    this.#end(error)
  }

  // What the page's rules ask of it

  get canReconnect(): boolean {
    return this.#config.reconnect !== 'never' && canResend(this.#config) && !this.#windingDown
  }

  get hasResponse(): boolean {
    return this.#attempt?.format !== undefined
  }

  expectBytesWithin(limit: number): void {
    this.#attempt?.expectBytesWithin(limit)
  }

  onPageChange(): void {
    const mayChange = this.#page?.reasonToSuspend ? ['due', 'attempting', 'waiting'] : ['suspended']
    if (mayChange.includes(this.#state)) this.#attemptWhenReady()
  }

  get #hasGap(): boolean {
    return this.#resyncer?.hasGap === true
  }

  #end(error: Error | undefined): void {
    this.stop()
    this.#owner.onFinished(error)
  }

  /** Every change of state goes through here, and ends what the state before had running. */
  #enter(state: State): void {
    this.#state = state
    this.#stopWaiting?.()
    this.#stopWaiting = undefined
    if (this.#attempt?.over !== false) return
    this.#attempt.abort()
    this.#retries.onAttemptOver(this.#attempt.openedAt, undefined)
  }

  /** Returns whether it brought an event. One that waits behind a gap may yet be discarded, and so is no progress. */
  #read(parse: () => void): boolean {
    const { seen, received } = this.#reader
    const keptBack = this.#owner.delivery.keptBack.entries
    try {
      this.#owner.inContext(parse)
    } finally {
      if (this.#reader.received - received > this.#owner.delivery.keptBack.entries - keptBack) this.#onEvents()
    }
    this.#owner.delivery.drain()
    return this.#reader.seen > seen
  }

  #onEvents(): void {
    this.#retries.onEvents()
    if (this.#state !== 'stopped') this.#owner.onItems()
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
      mayResync: this.#resyncer !== undefined && this.lastEventId !== '',
    }
    this.#lastError = error
    if (this.#windingDown || !canResend(this.#config)) return this.finish(error)
    this.#enter('deciding')
    const isOvertaken = (): boolean => this.#state !== 'deciding' || this.#attempt !== attempt
    if (this.#page?.navigation && statusCode === undefined) {
      // A request that a navigation has failed says nothing about the address.
      situation.waitForServer = await this.#page.navigation.hasNavigated()
      if (isOvertaken()) return
    }
    let step: Step = nextStep(situation)
    if (options.shouldRetry) {
      const answer = await this.#owner.inContext(options.shouldRetry, { error, attempt: attempt.number })
      if (isOvertaken()) return
      if (typeof answer === 'boolean') step = answer ? 'retry' : 'stop'
      else if (answer === 'resync') step = answer
    }
    if (step === 'stop') this.finish(error)
    else if (step === 'refresh') this.#wait(0, error as ShotgunError)
    else if (step === 'resync') this.#giveUpId(error)
    else this.#backOff(error as ShotgunError | undefined)
  }

  #giveUpId(error: Error | undefined): void {
    if (!this.#resyncer) throw invalid("shouldRetry may return 'resync' only if there is a resync option")
    this.#refusal = {
      reason: 'refused',
      lastEventId: this.#refusal?.lastEventId ?? this.lastEventId,
      ...(error && { error }),
    }
    this.#parser.lastEventId = ''
    if (this.#retries.isFirst('without id')) this.#wait(0, error as ShotgunError | undefined)
    else this.#backOff(error as ShotgunError | undefined)
  }

  #backOff(error: ShotgunError | undefined): void {
    const delay = this.#retries.next(this.#attempt!.name, error, this.#parser.retry)
    if (typeof delay === 'number') this.#wait(delay, error)
    else this.finish(delay)
  }

  #wait(delay: number, error: ShotgunError | undefined): void {
    const wake = (): void => this.#attemptWhenReady()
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

  #suspend(reason: SuspendReason): void {
    this.#enter('suspended')
    this.#parser.endBody(false)
    this.notify({ type: 'suspended', reason })
  }

  #attemptWhenReady(): void {
    const reason = this.#page?.reasonToSuspend
    if (reason) return this.#suspend(reason)
    this.#enter(this.#owner.delivery.full || this.#hasGap ? 'due' : 'attempting')
    if (this.#state === 'due') return
    this.#owner.inContext(() => {
      const attempt = (this.#attempt = new Attempt(this.#config, (this.#attempt?.number ?? 0) + 1, this))
      this.#send(attempt).catch((error) => attempt.onError(toError(error)))
    })
  }

  async #send(attempt: Attempt): Promise<void> {
    const { lastEventId } = this
    if (this.#shared) this.#shared.isHandover = false
    const { beforeAttempt } = this.#config.options
    // Never at once, so that a subscriber can be attached, or gone again, before anything is sent.
    await Promise.resolve()
    if (attempt.over) return
    const info = { attempt: attempt.number, lastEventId, error: this.#lastError }
    const changes = beforeAttempt && (await this.#owner.inContext(beforeAttempt, info))
    if (attempt.over) return
    const request = this.#owner.inContext(() => requestFor(this.#config, lastEventId, changes ?? undefined))
    if (isSpent(request.body)) this.finish(this.#lastError)
    else this.#owner.inContext(() => attempt.send(this.#transport, request, this.#owner, this.#shared))
  }
}
