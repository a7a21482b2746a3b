import { CheckpointWriter, type SaveListener } from '../delivery/checkpoint-writer.js'
import { DEFAULT_QUEUE_LIMIT, Delivery, type Source } from '../delivery/delivery.js'
import type { EntrySource, Mode } from '../delivery/entries.js'
import { NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import { closedError, warn, type ShotgunError } from '../errors.js'
import type { Context } from '../http/context.js'
import { urlOf } from '../http/request.js'
import { withoutQuery } from '../http/target.js'
import type { StreamNoticeBody } from '../notices.js'
import { isThenable, noop, onAbort, soon } from '../util/async.js'
import { withDefaults } from '../util/checks.js'
import type { InContext } from '../util/runtime.js'
import type { Task } from '../util/task-group.js'
import { LONGEST_DELAY } from '../util/timers.js'
import { streams, type StreamInfo } from './active-streams.js'
import type { ResponseHead } from './attempt.js'
import type { StreamConfig } from './config.js'
import { Lifecycle, type LifecycleOwner } from './lifecycle.js'

/** What a stream needs of its connection. */
export interface StreamContext extends Context {
  nextRef(): number
  /** The streams that can still be cancelled, by ref. */
  readonly streams: Map<number, RunningStream>
  /** The streams that have entries for `events()`. */
  readonly unpolled: Set<EntrySource>
}

/** One stream, as its connection, its signal and its checkpoint know it. It joins a lifecycle to a delivery. */
export class RunningStream implements LifecycleOwner, Source, SaveListener, EntrySource, Task {
  readonly ref: number
  readonly mode: Mode
  readonly inContext: InContext
  readonly delivery: Delivery
  readonly lifecycle: Lifecycle
  /** Of the latest accepted response. */
  head: ResponseHead | undefined
  /** Called once: on the first accepted response, or with what prevented it. */
  onStarted: ((error: Error | undefined) => void) | undefined
  /** Called once, when it has no more use for the network. */
  onLastAttempt: (() => void) | undefined
  readonly #context: StreamContext
  readonly #config: StreamConfig
  #finished = false
  #cancelled = false
  /** Set while the connection and the signal can end the stream. */
  #unregister: (() => void) | undefined
  /** Runs during a pause. A socket that is not being read does not keep a process alive. */
  #keepAlive: ReturnType<typeof setInterval> | undefined

  /** `inContext` is that of whoever starts it. */
  constructor(context: StreamContext, config: StreamConfig, inContext: InContext) {
    const { signal, stopSignal, checkpoint, resync, queueLimit } = config.options
    context.tasks.admit(signal)
    this.ref = context.nextRef()
    this.mode = config.mode
    this.inContext = inContext
    this.#context = context
    this.#config = config
    this.delivery = new Delivery(this, withDefaults(DEFAULT_QUEUE_LIMIT, queueLimit))
    this.lifecycle = new Lifecycle(context.transport, config, this)
    const { pending } = this.delivery
    pending.isWatched = checkpoint !== undefined || resync !== undefined
    pending.stopSignal = stopSignal
    pending.writer = checkpoint && new CheckpointWriter(checkpoint, pending, this)
  }

  start(): this {
    this.#register()
    if (this.#config.options.stopSignal?.aborted) this.#stop()
    else this.lifecycle.start()
    return this
  }

  cancel(error?: Error): void {
    this.#cancelled = true
    this.lifecycle.stop()
    this.#finish(error, () => this.delivery.abort(error))
    this.onSettled()
  }

  notify(body: StreamNoticeBody): void {
    const { name } = this.#config.options
    const notice = { ...body, ref: this.ref, ...(name !== undefined && { name }) }
    const onFailure = (error: unknown): void => warn('onNotice failed', error)
    withReceipts(NO_RECEIPTS, () => {
      try {
        const result = this.inContext(this.#config.options.onNotice ?? noop, notice)
        if (isThenable(result)) result.then(undefined, onFailure)
      } catch (error) {
        onFailure(error)
      }
      this.#context.notify(notice)
    })
  }

  info(): StreamInfo {
    const { options, request } = this.#config
    const { error, ...progress } = this.lifecycle.info()
    const { writer } = this.delivery.pending
    const { count, since } = this.delivery.unfinished
    const now = Date.now()
    return {
      name: options.name,
      url: withoutQuery(urlOf(request)),
      ...progress,
      pending: count,
      lag: Math.max(now - since, 0),
      silence: Math.max(now - this.delivery.arrival.time, 0),
      savedId: writer?.stored,
      error: writer?.trouble ?? error,
    }
  }

  // What its connection asks of it

  close(): void {
    this.cancel()
  }

  windDown(): void {
    this.lifecycle.windDown()
  }

  // What its lifecycle tells it

  onOpen(head: ResponseHead): void {
    const isFirst = !this.head
    this.head = head
    if (isFirst) this.onStarted?.(undefined)
  }

  onItems(): void {
    if (!this.delivery.claimed) this.#context.unpolled.add(this)
  }

  onFinished(error: Error | undefined): void {
    this.#finish(error, () => this.delivery.end(error))
  }

  // What its delivery tells it

  onPressure(): void {
    const paused = this.delivery.full || this.delivery.paused
    this.lifecycle.onPressure()
    if (paused === (this.#keepAlive !== undefined) || !this.#unregister) return
    clearInterval(this.#keepAlive)
    this.#keepAlive = paused ? setInterval(noop, LONGEST_DELAY) : undefined
    this.lifecycle.notify({ type: paused ? 'paused' : 'resumed' })
  }

  onAttach(): void {
    this.#context.unpolled.delete(this)
    // A short response is over before anyone can subscribe, yet its delivery is still the connection's work.
    if (this.#unregister || this.delivery.length === 0 || !this.#context.tasks.accepting) return
    this.#register()
    this.onPressure()
    // It was not listening when that aborted.
    if (this.#config.options.stopSignal?.aborted) soon(() => this.#stop())
  }

  onAbandoned(): void {
    this.cancel()
  }

  onSettled(): void {
    const unregister = this.#unregister
    clearInterval(this.#keepAlive)
    this.#unregister = this.#keepAlive = undefined
    unregister?.()
    this.onDrained()
  }

  /** It is active for as long as work on its events, or a save, goes on. After a cancel nothing says that work will end. */
  onDrained(): void {
    const { entries, writer } = this.delivery.pending
    if (this.#unregister || (entries > 0 && !this.#cancelled)) return
    if (writer?.saving) void writer.saving.then(() => this.onDrained())
    else streams.delete(this)
  }

  // What its checkpoint's writer tells it

  onWriting(write: Promise<void>): void {
    this.#context.tasks.protect(write)
  }

  onStandby(): void {
    this.lifecycle.onStandby()
  }

  onSaveFailed(error: ShotgunError): void {
    const { listening, pending } = this.delivery
    const isHeard = !this.#finished || listening || pending.writer!.awaited || this.#context.unpolled.has(this)
    if (!isHeard) warn('After its stream ended', error)
    this.cancel(error)
  }

  #register(): void {
    const { tasks, streams: byRef } = this.#context
    const { signal, stopSignal } = this.#config.options
    const unwatch = onAbort(signal, (error) => this.cancel(error))
    const unwatchStop = onAbort(stopSignal, () => this.#stop())
    const removeTask = tasks.add(this)
    byRef.set(this.ref, this)
    streams.add(this)
    this.#unregister = () => {
      unwatch()
      unwatchStop()
      byRef.delete(this.ref)
      removeTask()
    }
  }

  /** Unlike a cancel, it leaves the stream registered until the work that is running has finished. */
  #stop(): void {
    this.lifecycle.stop()
    // Whoever awaits the stream gets one that has ended, and no error.
    if (!this.head && !this.#finished) this.onOpen({ statusCode: 0, headers: {} })
    this.#finish(undefined, () => this.delivery.abort(undefined, true))
  }

  /** There will be no more attempts. A cancel may still follow an end. */
  #finish(error: Error | undefined, endDelivery: () => void): void {
    if (this.#finished) return endDelivery()
    this.#finished = true
    if (!this.head) this.onStarted?.(error ?? closedError())
    endDelivery()
    if (this.head) this.onItems()
    this.onLastAttempt?.()
  }
}
