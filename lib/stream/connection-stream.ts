import type { EntrySource, Mode } from '../delivery/entries.js'
import { SharedDelivery } from '../delivery/shared-delivery.js'
import { closedError, invalid } from '../errors.js'
import type { Context } from '../http/context.js'
import type { InContext } from '../util/runtime.js'
import type { Task } from '../util/task-group.js'
import type { ResponseHead } from './attempt.js'
import type { StreamConfig } from './config.js'
import { ControlledLifecycle } from './controlled-lifecycle.js'
import { RunningStream } from './running-stream.js'

const EVENT_OPTIONS = ['checkpoint', 'until', 'acceptJson'] as const

/** What a stream needs of a connection that the user has. */
export interface ConnectionContext extends Context {
  nextRef(): number
  /** The streams that can still be cancelled, by ref. */
  readonly streams?: Map<number, ConnectionStream>
  /** The streams that have entries for `events()`. */
  readonly unpolled?: Set<EntrySource>
}

/** A stream that its connection can poll, cancel, shut down and close. */
export class ConnectionStream extends RunningStream implements EntrySource, Task {
  declare readonly delivery: SharedDelivery
  declare readonly lifecycle: ControlledLifecycle
  readonly mode: Mode
  /** Of the latest accepted response. */
  head: ResponseHead | undefined
  /** Called once: on the first accepted response, or with what prevented it. */
  onStarted: ((error: Error | undefined) => void) | undefined
  readonly #context: ConnectionContext
  /** Set while the connection can end the stream. */
  #unregister: (() => void) | undefined

  constructor(context: ConnectionContext, config: StreamConfig, inContext: InContext) {
    const needsEvents = EVENT_OPTIONS.find((name) => (config.options[name] ?? false) !== false)
    if (needsEvents && config.mode !== 'sse') throw invalid(`${needsEvents} needs a stream in sse mode`)
    context.tasks.admit(config.options.signal)
    super(context, config, inContext, context.nextRef(), SharedDelivery, ControlledLifecycle)
    this.mode = config.mode
    this.#context = context
  }

  close(): void {
    this.cancel()
  }

  windDown(): void {
    this.lifecycle.windDown()
  }

  onOpen(head: ResponseHead): void {
    const isFirst = !this.head
    this.head = head
    if (isFirst) this.onStarted?.(undefined)
  }

  onItems(): void {
    if (!this.delivery.claimed) this.#context.unpolled?.add(this)
  }

  onAttach(): void {
    this.#context.unpolled?.delete(this)
    // A short response is over before anyone can subscribe, yet its delivery is still the connection's work.
    if (this.#unregister || this.delivery.length === 0 || !this.#context.tasks.accepting) return
    this.register()
    this.onPressure()
  }

  onSaving(saving: Promise<void>): void {
    this.#context.tasks.protect(saving)
  }

  override onSettled(): void {
    const unregister = this.#unregister
    this.#unregister = undefined
    super.onSettled()
    this.#context.streams?.delete(this.ref)
    unregister?.()
  }

  protected override get hasAudience(): boolean {
    return super.hasAudience || this.#context.unpolled?.has(this) === true
  }

  protected override register(): void {
    super.register()
    this.#unregister = this.#context.tasks.add(this)
    this.#context.streams?.set(this.ref, this)
  }

  protected override finish(error: Error | undefined, endDelivery: () => void): void {
    if (this.finished) return endDelivery()
    this.finished = true
    if (!this.head) this.onStarted?.(error ?? closedError())
    endDelivery()
    if (this.head) this.onItems()
  }
}
