import { runtime } from '#runtime'
import type { Platform } from '../connection/client.js'
import { readUrl } from '../connection/location.js'
import { startAlone } from '../connection/sse.js'
import { hasCode, toError } from '../errors.js'
import type { StreamNotice } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import type { RunningStream } from '../stream/running-stream.js'
import { baseUrl } from '../util/globals.js'
import { ErrorEvent, messageEvent, openEvent, syntaxError, Target, type EventSourceMessage } from './events.js'
import { readInit, STANDARD_RULES, type CommonInit, type StreamInit } from './options.js'

const READY_STATES = { CONNECTING: 0, OPEN: 1, CLOSED: 2 } as const
const { CONNECTING, OPEN, CLOSED } = READY_STATES

/** workerd's EventTarget calls a handler attribute by itself. */
function targetCallsHandlers(): boolean {
  let called = false
  Object.assign(new Target(), { onopen: () => (called = true) }).dispatchEvent(openEvent())
  return called
}

export interface EventSourceEventMap {
  open: Event
  message: EventSourceMessage
  error: ErrorEvent
}

type EventOf<Type extends string> = Type extends keyof EventSourceEventMap
  ? EventSourceEventMap[Type]
  : EventSourceMessage
type Handler<E> = ((event: E) => unknown) | null
type Listener<Type extends string> = Handler<EventOf<Type>> | { handleEvent(event: EventOf<Type>): unknown }
type AddArguments = Parameters<EventTarget['addEventListener']>

/** The WHATWG class, on whichever platform its entry gives it. */
export abstract class BaseEventSource extends Target {
  declare static readonly CONNECTING: 0
  declare static readonly OPEN: 1
  declare static readonly CLOSED: 2
  declare readonly CONNECTING: 0
  declare readonly OPEN: 1
  declare readonly CLOSED: 2

  readonly #url: string
  readonly #withCredentials: boolean
  readonly #handlers = new Map<string, Handler<never>>()
  readonly #callHandler = (event: Event): unknown => this.#handlers.get(event.type)?.call(this, event as never)
  readonly #inContext = runtime.captureContext()
  #stream: RunningStream | undefined
  #readyState: number = CONNECTING
  #origin = ''

  protected constructor(platform: Platform, args: [url: string | URL, init?: CommonInit | null]) {
    super()
    if (args.length < 1) throw new TypeError('An EventSource needs a URL')
    const [url, init] = args
    const options = readInit(init, platform.checks)
    this.#withCredentials = Boolean(init?.withCredentials)
    try {
      this.#url = new URL(url, baseUrl()).href
    } catch {
      throw syntaxError('The URL of an EventSource is not valid')
    }
    try {
      readUrl(this.#url, 'The URL of an EventSource')
    } catch (error) {
      runtime.nextTurn(() => this.#fail(error))
      return
    }
    this.#connect(platform, options)
  }

  get [Symbol.toStringTag](): string {
    return 'EventSource'
  }

  get url(): string {
    return this.#url
  }

  get withCredentials(): boolean {
    return this.#withCredentials
  }

  get readyState(): number {
    return this.#readyState
  }

  get onopen(): Handler<Event> {
    return this.#handlerOf('open')
  }

  set onopen(handler: Handler<Event>) {
    this.#setHandler('open', handler)
  }

  get onmessage(): Handler<EventSourceMessage> {
    return this.#handlerOf('message')
  }

  set onmessage(handler: Handler<EventSourceMessage>) {
    this.#setHandler('message', handler)
  }

  get onerror(): Handler<ErrorEvent> {
    return this.#handlerOf('error')
  }

  set onerror(handler: Handler<ErrorEvent>) {
    this.#setHandler('error', handler)
  }

  /** Listens for `open`, `error`, `message`, or an event name that the server uses. */
  override addEventListener<Type extends string>(
    type: Type,
    listener: Listener<Type>,
    options?: AddArguments[2],
  ): void {
    super.addEventListener(type, listener as AddArguments[1], options)
  }

  /** Removes a listener that `addEventListener` added. */
  override removeEventListener<Type extends string>(
    type: Type,
    listener: Listener<Type>,
    options?: AddArguments[2],
  ): void {
    super.removeEventListener(type, listener as AddArguments[1], options)
  }

  /** Ends the request for good. No event follows. */
  close(): void {
    this.#readyState = CLOSED
    this.#stream?.cancel()
  }

  #connect(platform: Platform, options: StreamInit): void {
    // Through the queue, so that `open` and `error` keep their place among the messages.
    const onNotice = (notice: StreamNotice): void => {
      if (notice.type !== 'open' && notice.type !== 'retry' && notice.type !== 'suspended') return
      this.#stream!.delivery.pushNotice(() => this.#onNotice(notice), 0)
    }
    this.#stream = startAlone(platform, this.#url, { ...options, onNotice }, this.#inContext, STANDARD_RULES)
    this.#stream.delivery.attach({
      take: ({ value }) => this.#dispatch(this.#readyState, () => messageEvent(value as SseEvent, this.#origin)),
      end: (error) => this.#fail(error),
    })
  }

  #onNotice(notice: StreamNotice): void {
    if (notice.type === 'open') {
      this.#origin = new URL(notice.url).origin
      this.#dispatch(OPEN, openEvent)
    } else if (notice.type === 'retry') {
      this.#dispatch(CONNECTING, () => new ErrorEvent('error', { message: notice.error?.message }))
    } else if (this.#readyState === OPEN) this.#readyState = CONNECTING
  }

  #fail(error: unknown): void {
    const code = hasCode(error, 'http_status') ? error.statusCode : undefined
    const message = error === undefined ? undefined : toError(error).message
    this.#dispatch(CLOSED, () => new ErrorEvent('error', { code, message }))
    this.close()
  }

  /** The standard gives each event a task of its own, so the next one waits for the microtasks of this one. */
  #dispatch(readyState: number, createEvent: () => Event): void {
    if (this.#readyState === CLOSED) return
    this.#readyState = readyState
    const resume = readyState === CLOSED ? undefined : this.#stream!.delivery.pending.suspend()
    try {
      this.#inContext(() => this.dispatchEvent(createEvent()))
    } catch (error) {
      this.#fail(error)
    }
    if (resume) runtime.afterMicrotasks(resume)
  }

  #handlerOf<E>(type: string): Handler<E> {
    return (this.#handlers.get(type) as Handler<E>) ?? null
  }

  /** A handler keeps the place among the listeners that the first one had, as the standard says. */
  #setHandler(type: string, handler: Handler<never>): void {
    const isSet = typeof handler === 'function'
    this.#handlers.set(type, isSet ? handler : null)
    if (isSet && !targetCallsHandlers()) super.addEventListener(type, this.#callHandler)
    else super.removeEventListener(type, this.#callHandler)
  }
}

// As constants are in the standard: on the class and on its prototype, and read-only.
for (const [name, value] of Object.entries(READY_STATES)) {
  for (const holder of [BaseEventSource, BaseEventSource.prototype]) {
    Object.defineProperty(holder, name, { value, enumerable: true })
  }
}
