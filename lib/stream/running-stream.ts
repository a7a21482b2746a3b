import { DEFAULT_QUEUE_LIMIT, Delivery, type Source } from '../delivery/delivery.js'
import type { EntrySource, Mode } from '../delivery/entries.js'
import { Keeper } from '../delivery/keeper.js'
import { NO_RECEIPTS, withReceipts } from '../delivery/receipts.js'
import { closedError, warn, type ShotgunError } from '../errors.js'
import type { Context } from '../http/context.js'
import type { StreamNoticeBody } from '../notices.js'
import { isThenable, noop, onAbort } from '../util/async.js'
import { withDefaults } from '../util/checks.js'
import { runtime, type InContext } from '../util/runtime.js'
import { LONGEST_DELAY } from '../util/timers.js'
import type { ResponseHead } from './attempt.js'
import { Lifecycle, type LifecycleOwner } from './lifecycle.js'
import type { Plan } from './plan.js'

/** What a stream needs of its connection. The last two are only there if the user has the connection. */
export interface StreamContext extends Context {
  nextRef(): number
  /** The streams that can still be cancelled, by ref. */
  readonly streams?: Map<number, RunningStream>
  /** The streams that have entries for `events()`. */
  readonly unpolled?: Set<EntrySource>
}

export interface StreamHooks {
  /** The context of the subscriber that starts it. Sharing that saves entering it for each event. */
  inContext?: InContext | undefined
  /** Called once: on the first accepted response, or with what prevented it. */
  onStarted?(error: Error | undefined): void
  /** The stream has no more use for the network. */
  onStopped?(): void
}

/** One stream, as its connection, its signal and its checkpoint know it. It joins a lifecycle to a delivery. */
export class RunningStream implements LifecycleOwner, Source {
  readonly ref: number
  readonly mode: Mode
  readonly inContext: InContext
  readonly delivery: Delivery
  readonly lifecycle: Lifecycle
  /** Of the latest accepted response. */
  head: ResponseHead | undefined
  readonly #context: StreamContext
  readonly #plan: Plan
  readonly #hooks: StreamHooks
  /** Set while the connection and the signal can end the stream. */
  #unregister: (() => void) | undefined
  #finished = false
  /** Runs during a pause. A socket that is not being read does not keep a process alive. */
  #keepAlive: ReturnType<typeof setInterval> | undefined

  constructor(context: StreamContext, plan: Plan, hooks: StreamHooks) {
    const { signal, checkpoint, queueLimit } = plan.options
    context.lifetime.admit(signal)
    this.ref = context.nextRef()
    this.mode = plan.mode
    this.inContext = hooks.inContext ?? runtime.captureContext()
    this.#context = context
    this.#plan = plan
    this.#hooks = hooks
    this.delivery = new Delivery(this, withDefaults(DEFAULT_QUEUE_LIMIT, queueLimit))
    this.lifecycle = new Lifecycle(context.transport, plan, this)
    const { ledger } = this.delivery
    ledger.keeper =
      checkpoint &&
      new Keeper(checkpoint, ledger, {
        onSaving: (saving) => context.lifetime.protect(saving),
        onSaveFailed: (error) => this.#onSaveFailed(error),
      })
    this.#register()
    this.lifecycle.start()
  }

  cancel(error?: Error): void {
    this.lifecycle.stop()
    this.#finish(error, () => this.delivery.abort(error))
    this.onSettled()
  }

  notify(body: StreamNoticeBody): void {
    const notice = { ...body, ref: this.ref }
    const onFailure = (error: unknown): void => warn('onNotice failed', error)
    withReceipts(NO_RECEIPTS, () => {
      try {
        const result = this.inContext(this.#plan.options.onNotice ?? noop, notice)
        if (isThenable(result)) result.then(undefined, onFailure)
      } catch (error) {
        onFailure(error)
      }
      this.#context.notify(notice)
    })
  }

  onOpen(head: ResponseHead): void {
    const isFirst = !this.head
    this.head = head
    if (isFirst) this.#hooks.onStarted?.(undefined)
  }

  onItems(): void {
    if (!this.delivery.claimed) this.#context.unpolled?.add(this)
  }

  onFinished(error: Error | undefined): void {
    this.#finish(error, () => this.delivery.end(error))
  }

  onPressure(): void {
    const paused = this.delivery.full || this.delivery.paused
    this.lifecycle.onPressure()
    if (paused === (this.#keepAlive !== undefined) || !this.#unregister) return
    clearInterval(this.#keepAlive)
    this.#keepAlive = paused ? setInterval(noop, LONGEST_DELAY) : undefined
    this.lifecycle.notify({ type: paused ? 'paused' : 'resumed' })
  }

  onAttach(): void {
    this.#context.unpolled?.delete(this)
    // A short response is over before anyone can subscribe, yet its delivery is still the connection's work.
    if (this.#unregister || this.delivery.length === 0 || !this.#context.lifetime.accepting) return
    this.#register()
    this.onPressure()
  }

  onAbandoned(): void {
    this.cancel()
  }

  onSettled(): void {
    const unregister = this.#unregister
    clearInterval(this.#keepAlive)
    this.#unregister = this.#keepAlive = undefined
    unregister?.()
  }

  #register(): void {
    const { lifetime, streams } = this.#context
    const unwatch = onAbort(this.#plan.options.signal, (error) => this.cancel(error))
    const finished = lifetime.add({ close: () => this.cancel(), windDown: () => this.lifecycle.windDown() })
    streams?.set(this.ref, this)
    this.#unregister = () => {
      unwatch()
      streams?.delete(this.ref)
      finished()
    }
  }

  #onSaveFailed(error: ShotgunError): void {
    const { listening, ledger } = this.delivery
    const willBeHeard = listening || ledger.keeper?.awaited || !this.#finished || this.#context.unpolled?.has(this)
    if (!willBeHeard) warn('After its stream had ended', error)
    this.cancel(error)
  }

  #finish(error: Error | undefined, endDelivery: () => void): void {
    if (this.#finished) return endDelivery()
    this.#finished = true
    if (!this.head) this.#hooks.onStarted?.(error ?? closedError())
    endDelivery()
    if (this.head) this.onItems()
    this.#hooks.onStopped?.()
  }
}
