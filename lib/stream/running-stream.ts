import { CheckpointWriter, type SaveListener } from '../delivery/checkpoint-writer.js'
import { DEFAULT_QUEUE_LIMIT, Delivery, type Source } from '../delivery/delivery.js'
import { NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import { warn, type ShotgunError } from '../errors.js'
import type { Context } from '../http/context.js'
import type { StreamNoticeBody } from '../notices.js'
import { abortError, isThenable, noop, onAbort } from '../util/async.js'
import { withDefaults } from '../util/checks.js'
import type { InContext } from '../util/runtime.js'
import { LONGEST_DELAY } from '../util/timers.js'
import type { StreamConfig } from './config.js'
import { Lifecycle, type LifecycleOwner } from './lifecycle.js'

/** What every stream needs of its client. */
export interface StreamContext extends Omit<Context, 'tasks' | 'notify'>, Partial<Pick<Context, 'notify'>> {
  /** Called when a stream that has the client to itself has no more use for the network. */
  dispose?(): void
}

/** One stream, as its signal and its checkpoint know it. It joins a lifecycle to a delivery. */
export class RunningStream implements LifecycleOwner, Source, SaveListener {
  readonly ref: number
  readonly inContext: InContext
  readonly delivery: Delivery
  readonly lifecycle: Lifecycle
  protected finished = false
  /** Set while the signal can end the stream. */
  protected unwatch: (() => void) | undefined
  readonly #context: StreamContext
  readonly #config: StreamConfig
  /** Runs during a pause. A socket that is not being read does not keep a process alive. */
  #keepAlive: ReturnType<typeof setInterval> | undefined

  /** `inContext` is that of whoever starts it. Sharing a subscriber's saves entering it for each event. */
  constructor(
    context: StreamContext,
    config: StreamConfig,
    inContext: InContext,
    ref = 1,
    DeliveryKind = Delivery,
    LifecycleKind = Lifecycle,
  ) {
    const { signal, checkpoint, queueLimit } = config.options
    if (signal?.aborted) throw abortError(signal)
    this.ref = ref
    this.inContext = inContext
    this.#context = context
    this.#config = config
    this.delivery = new DeliveryKind(this, withDefaults(DEFAULT_QUEUE_LIMIT, queueLimit))
    this.lifecycle = new LifecycleKind(context.transport, config, this)
    const { pending } = this.delivery
    pending.writer = checkpoint && new CheckpointWriter(checkpoint, pending, this)
  }

  start(): this {
    this.register()
    this.lifecycle.start()
    return this
  }

  cancel(error?: Error): void {
    this.lifecycle.stop()
    this.finish(error, () => this.delivery.abort(error))
    this.onSettled()
  }

  notify(body: StreamNoticeBody): void {
    const notice = Object.assign({}, body, { ref: this.ref })
    const onFailure = (error: unknown): void => warn('onNotice failed', error)
    withReceipts(NO_RECEIPTS, () => {
      try {
        const result = this.inContext(this.#config.options.onNotice ?? noop, notice)
        if (isThenable(result)) result.then(undefined, onFailure)
      } catch (error) {
        onFailure(error)
      }
      this.#context.notify?.(notice)
    })
  }

  onFinished(error: Error | undefined): void {
    this.finish(error, () => this.delivery.end(error))
  }

  onPressure(): void {
    const paused = this.delivery.full || this.delivery.paused
    this.lifecycle.onPressure()
    if (paused === (this.#keepAlive !== undefined) || !this.unwatch) return
    clearInterval(this.#keepAlive)
    this.#keepAlive = paused ? setInterval(noop, LONGEST_DELAY) : undefined
    this.lifecycle.notify({ type: paused ? 'paused' : 'resumed' })
  }

  onAbandoned(): void {
    this.cancel()
  }

  onSettled(): void {
    clearInterval(this.#keepAlive)
    this.unwatch?.()
    this.unwatch = this.#keepAlive = undefined
  }

  onSaveFailed(error: ShotgunError): void {
    if (!this.hasAudience) warn('After its stream ended', error)
    this.cancel(error)
  }

  /** Whether anyone would hear of a failure now. */
  protected get hasAudience(): boolean {
    return !this.finished || this.delivery.listening || this.delivery.pending.writer!.awaited
  }

  protected register(): void {
    const { signal } = this.#config.options
    this.unwatch = onAbort(signal, (error) => this.cancel(error))
  }

  /** There will be no more attempts. A cancel may still follow an end. */
  protected finish(_error: Error | undefined, endDelivery: () => void): void {
    const wasFinished = this.finished
    this.finished = true
    endDelivery()
    if (!wasFinished) this.#context.dispose?.()
  }
}
