import { closedError, warn, type ShotgunError } from '../errors.js'
import type { Context } from '../http/context.js'
import type { StreamHappening } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import type { ResponseHeaders } from '../node/link.js'
import { isThenable, onAbort } from '../util/async.js'
import { withDefaults } from '../util/checks.js'
import type { Task } from '../util/lifetime.js'
import { CheckpointKeeper, type SaveListener } from '../delivery/checkpoint.js'
import { DEFAULT_QUEUE_LIMIT, Delivery, type Consumer, type Source } from '../delivery/delivery.js'
import type { EntrySource, Mode, StreamItem } from '../delivery/entries.js'
import type { Mailbox } from '../delivery/mailbox.js'
import type { Plan } from './plan.js'
import { BinaryReader, SseReader, type Reader, type ReaderSink } from './reader.js'
import { Reconnector, type ReconnectorHost } from './lifecycle.js'

/** What a stream needs of its connection. */
export interface StreamContext extends Context {
  readonly mailbox: Mailbox
  /** The streams that can still be cancelled, by ref. */
  readonly streams: Map<number, Engine>
  nextRef(): number
}

export interface EngineHooks {
  /** Called once: on the first accepted response, or with what prevented it. */
  onStarted?(error: Error | undefined): void
  /** The stream has no more use for the network. */
  onStopped?(): void
}

/** One logical stream. It joins the attempts that produce items to the delivery that hands them over. */
export class Engine implements Task, Source, ReaderSink, ReconnectorHost, SaveListener, EntrySource {
  readonly ref: number
  readonly mode: Mode
  readonly reader: Reader
  readonly delivery: Delivery<StreamItem>
  readonly reconnector: Reconnector
  /** Of the latest accepted response. */
  statusCode = 0
  headers!: ResponseHeaders
  readonly #context: StreamContext
  readonly #plan: Plan
  readonly #hooks: EngineHooks
  readonly #keeper: CheckpointKeeper | undefined
  /** Set while the connection and the signal can end the stream. */
  #discharge: (() => void) | undefined
  #started = false
  #stopped = false
  #paused = false
  #sawItem = false
  #flushing = false

  constructor(context: StreamContext, plan: Plan, hooks: EngineHooks) {
    const { signal, checkpoint, queueLimit, maxEventSize } = plan.options
    context.lifetime.admit(signal)
    this.ref = context.nextRef()
    this.mode = plan.mode
    this.#context = context
    this.#plan = plan
    this.#hooks = hooks
    this.reader = plan.mode === 'sse' ? new SseReader(this, maxEventSize) : new BinaryReader(this)
    this.delivery = new Delivery(this, withDefaults(DEFAULT_QUEUE_LIMIT, queueLimit))
    this.reconnector = new Reconnector(context, plan, this)
    this.#keeper = checkpoint && new CheckpointKeeper(checkpoint, this)
    this.#enlist()

    this.reader.lastEventId = this.delivery.cursor = plan.firstId
    if (this.#keeper) void this.#startFromCheckpoint(this.#keeper)
    else this.reconnector.start()
  }

  /** The id to resume from without missing anything: cancelling discards what a consumer has not been given. */
  get lastEventId(): string {
    return this.delivery.claimed ? this.delivery.cursor : this.reader.lastEventId
  }

  get queueIsFull(): boolean {
    return this.delivery.full
  }

  get pending(): Promise<void> | undefined {
    return this.#keeper?.saving
  }

  attach(consumer: Consumer<StreamItem>, exclusive?: boolean): void {
    this.#context.mailbox.forget(this)
    // A short response is over before anyone can subscribe, yet its delivery is still the connection's work.
    if (!this.#discharge && this.delivery.length > 0 && this.#context.lifetime.accepting) this.#enlist()
    this.delivery.attach(consumer, exclusive)
  }

  detach(consumer: Consumer<StreamItem>): void {
    this.delivery.detach(consumer)
  }

  drain(): void {
    this.delivery.drain()
  }

  async flush(): Promise<void> {
    this.#flushing = true
    await this.pending
    if (this.#keeper?.failure) throw this.#keeper.failure
  }

  cancel(error?: Error): void {
    this.#stop(error, () => this.delivery.abort(error))
    this.onSettled()
  }

  close(): void {
    this.cancel()
  }

  windDown(): void {
    this.reconnector.windDown()
  }

  notify(happening: StreamHappening): void {
    if (this.#stopped) return
    const notice = { ...happening, ref: this.ref }
    const onFailure = (error: unknown): void => warn('onNotice failed', error)
    try {
      const result = this.#plan.options.onNotice?.(notice)
      if (isThenable(result)) result.then(undefined, onFailure)
    } catch (error) {
      onFailure(error)
    }
    this.#context.notify(notice)
  }

  onOpen(statusCode: number, headers: ResponseHeaders): void {
    this.statusCode = statusCode
    this.headers = headers
    if (this.#started) return
    this.#started = true
    this.#hooks.onStarted?.(undefined)
  }

  onItem(value: SseEvent | Buffer, raw: string | Buffer, size: number): void {
    this.#sawItem = true
    this.delivery.push({ value, raw, size, cursor: this.reader.lastEventId, order: this.#context.mailbox.nextOrder() })
  }

  onId(id: string): void {
    this.delivery.advance(id)
  }

  afterRead(): boolean {
    if (!this.#sawItem) return false
    this.#sawItem = false
    if (!this.#stopped) this.#flagForPolling()
    this.delivery.drain()
    return true
  }

  onFinished(error: Error | undefined): void {
    this.#stop(error, () => this.delivery.end(error))
  }

  onPressure(): void {
    const paused = this.delivery.full || this.delivery.held
    this.reconnector.setPaused(paused)
    if (paused === this.#paused) return
    this.#paused = paused
    this.notify({ type: paused ? 'paused' : 'resumed' })
  }

  onAbandoned(): void {
    this.cancel()
  }

  onConsumed(cursor: string): void {
    this.#keeper?.advance(cursor)
  }

  onSaving(saving: Promise<void>): void {
    this.#context.lifetime.protect(saving)
  }

  onSaveFailed(error: ShotgunError): void {
    const willBeHeard = this.delivery.listening || this.#flushing || !this.#stopped || this.#context.mailbox.has(this)
    if (!willBeHeard) warn('After its stream had ended', error)
    this.cancel(error)
  }

  onSettled(): void {
    const discharge = this.#discharge
    this.#discharge = undefined
    discharge?.()
  }

  #enlist(): void {
    const unwatch = onAbort(this.#plan.options.signal, (error) => this.cancel(error))
    const finished = this.#context.lifetime.add(this)
    this.#context.streams.set(this.ref, this)
    this.#discharge = () => {
      unwatch()
      this.#context.streams.delete(this.ref)
      finished()
    }
  }

  async #startFromCheckpoint(keeper: CheckpointKeeper): Promise<void> {
    try {
      this.reader.lastEventId = this.delivery.cursor = await keeper.load(this.#plan.firstId)
      this.reconnector.start()
    } catch (error) {
      this.onFinished(error as ShotgunError)
    }
  }

  #stop(error: Error | undefined, endDelivery: () => void): void {
    if (this.#stopped) return endDelivery()
    this.#stopped = true
    this.reconnector.stop()
    if (!this.#started) this.#hooks.onStarted?.(error ?? closedError())
    endDelivery()
    if (this.#started) this.#flagForPolling()
    this.#hooks.onStopped?.()
  }

  #flagForPolling(): void {
    if (!this.delivery.claimed) this.#context.mailbox.flag(this)
  }
}
