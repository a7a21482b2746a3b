import { runtime, type ResponseHeaders } from '#runtime'
import { browser } from '../browser/page.js'
import type { Platform } from '../connection/client.js'
import type { CommonOptions } from '../connection/options.js'
import { startAlone } from '../connection/sse.js'
import { hasCode, invalid, ShotgunError, toError } from '../errors.js'
import { statusProblem, type Problem } from '../http/refusal.js'
import { contentTypeOf } from '../http/response-headers.js'
import type { StreamNotice } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import type { Rules } from '../stream/config.js'
import type { RetryInfo } from '../stream/options.js'
import type { RunningStream } from '../stream/running-stream.js'
import { checkOptions } from '../util/checks.js'

/** The wait before a reconnect, until the server sends `retry:`. Browsers use the same. */
const DEFAULT_RETRY = 3000

/** Failures that another attempt would only repeat. */
const FINAL = ['http_status', 'invalid_argument', 'invalid_data', 'too_large']

/** Where the HTML standard's rules differ from ours. */
const STANDARD_RULES: Rules = {
  judgeResponse(_, status: number, headers: ResponseHeaders): 'sse' | Problem {
    if (status !== 200) return ['http_status', statusProblem(status, headers)[1]]
    const type = contentTypeOf(headers)
    return type === 'text/event-stream' ? 'sse' : ['http_status', `${type || 'no type'}, not text/event-stream`]
  },
  retryDelay: (_backoff, _failures, { retry = DEFAULT_RETRY }) => retry,
}

function shouldRetry({ error }: RetryInfo): boolean {
  return !error || (error instanceof ShotgunError && !FINAL.includes(error.code))
}

/** workerd's EventTarget calls a handler attribute by itself. */
function targetCallsHandlers(): boolean {
  let called = false
  Object.assign(new EventTarget(), { onprobe: () => (called = true) }).dispatchEvent(new Event('probe'))
  return called
}

/** An `error` event. */
export class ErrorEvent extends Event {
  /** The HTTP status, if a response was refused. */
  readonly code: number | undefined
  readonly message: string | undefined

  constructor(type: string, { code, message }: { code?: number | undefined; message?: string | undefined } = {}) {
    super(type)
    this.code = code
    this.message = message
  }
}

export type EventSourceMessage = MessageEvent & { readonly data: string }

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
export abstract class BaseEventSource extends EventTarget {
  static readonly CONNECTING = 0
  static readonly OPEN = 1
  static readonly CLOSED = 2
  readonly CONNECTING = 0
  readonly OPEN = 1
  readonly CLOSED = 2

  readonly url: string
  readonly withCredentials: boolean
  readonly #handlers = new Map<string, Handler<never>>()
  readonly #callHandler = (event: Event): unknown => this.#handlers.get(event.type)?.call(this, event as never)
  #stream: RunningStream | undefined
  #readyState = 0
  #origin = ''

  protected constructor(
    platform: Platform,
    url: string | URL,
    init?: (CommonOptions & { withCredentials?: boolean }) | null,
  ) {
    super()
    try {
      this.url = new URL(url, browser.location?.href).href
    } catch {
      throw new DOMException('The URL of an EventSource is not valid', 'SyntaxError')
    }
    const { withCredentials, ...options } = init ?? {}
    this.withCredentials = Boolean(withCredentials)
    checkOptions(options, platform.checks)
    if (/^https?:/.test(this.url)) this.#connect(platform, options)
    else runtime.nextTurn(() => this.#fail(invalid('The URL of an EventSource must have the scheme http or https')))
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

  override addEventListener<Type extends string>(
    type: Type,
    listener: Listener<Type>,
    options?: AddArguments[2],
  ): void {
    super.addEventListener(type, listener as AddArguments[1], options)
  }

  override removeEventListener<Type extends string>(
    type: Type,
    listener: Listener<Type>,
    options?: AddArguments[2],
  ): void {
    super.removeEventListener(type, listener as AddArguments[1], options)
  }

  close(): void {
    this.#readyState = this.CLOSED
    this.#stream?.cancel()
  }

  #connect(platform: Platform, options: CommonOptions): void {
    const onNotice = (notice: StreamNotice): void => this.#onNotice(notice)
    const credentials = options.credentials ?? (this.withCredentials ? 'include' : undefined)
    this.#stream = startAlone(
      platform,
      this.url,
      { ...options, credentials, shouldRetry, onNotice },
      runtime.captureContext(),
      STANDARD_RULES,
    )
    const { delivery, inContext } = this.#stream
    const dispatch = ({ event, data, id }: SseEvent): unknown =>
      this.dispatchEvent(new MessageEvent(event, { data, lastEventId: id, origin: this.#origin }))
    delivery.attach({
      take: ({ value }) => inContext(dispatch, value as SseEvent),
      end: (error) => inContext(() => this.#fail(error)),
    })
  }

  #onNotice(notice: StreamNotice): void {
    if (notice.type === 'open') {
      this.#origin = new URL(notice.url).origin
      this.#announce(this.OPEN, new Event('open'))
    } else if (notice.type === 'retry') {
      this.#announce(this.CONNECTING, new ErrorEvent('error', { message: notice.error?.message }))
    }
  }

  #fail(error: unknown): void {
    const code = hasCode(error, 'http_status') ? error.statusCode : undefined
    this.#announce(this.CLOSED, new ErrorEvent('error', { code, message: toError(error).message }))
  }

  #announce(readyState: number, event: Event): void {
    if (this.#readyState === this.CLOSED) return
    this.#readyState = readyState
    this.dispatchEvent(event)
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
