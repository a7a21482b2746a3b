// The platform's classes for events. React Native lacks some or all of them, and gets small ones of ours.
import type { SseEvent } from '../sse/fields.js'

type Listener = ((event: PlainEvent) => unknown) | { handleEvent(event: PlainEvent): unknown }

class PlainEvent {
  readonly type: string
  target: unknown = null

  constructor(type: string) {
    this.type = type
  }
}

class PlainTarget {
  /** For each type, its listeners and whether each is for one event only. */
  readonly #listeners = new Map<string, Map<Listener, boolean>>()

  addEventListener(type: string, listener: Listener | null, options?: { once?: boolean; signal?: AbortSignal }): void {
    const listeners = this.#listeners.get(type) ?? new Map<Listener, boolean>()
    if (!listener || listeners.has(listener) || options?.signal?.aborted) return
    this.#listeners.set(type, listeners.set(listener, options?.once === true))
    options?.signal?.addEventListener('abort', () => listeners.delete(listener))
  }

  removeEventListener(type: string, listener: Listener): void {
    this.#listeners.get(type)?.delete(listener)
  }

  dispatchEvent(event: PlainEvent): boolean {
    const listeners = this.#listeners.get(event.type) ?? new Map<Listener, boolean>()
    event.target = this
    for (const [listener, once] of [...listeners]) {
      if (once ? listeners.delete(listener) : listeners.has(listener)) this.#call(listener, event)
    }
    return true
  }

  /** A throw is reported as uncaught, and the other listeners are still called. */
  #call(listener: Listener, event: PlainEvent): void {
    try {
      if (typeof listener === 'function') listener.call(this, event)
      else listener.handleEvent(event)
    } catch (error) {
      setTimeout(() => {
        throw error
      })
    }
  }
}

const hasEvents = typeof EventTarget === 'function' && typeof Event === 'function'
const BaseEvent: typeof Event = hasEvents ? Event : (PlainEvent as unknown as typeof Event)
export const Target: typeof EventTarget = hasEvents ? EventTarget : (PlainTarget as unknown as typeof EventTarget)

/** An `error` event. */
export class ErrorEvent extends BaseEvent {
  /** The HTTP status, if a response was refused. */
  readonly code: number | undefined
  /** What went wrong, unless the server ended the response cleanly. */
  readonly message: string | undefined

  constructor(type: string, { code, message }: { code?: number | undefined; message?: string | undefined } = {}) {
    super(type)
    this.code = code
    this.message = message
  }
}

export type EventSourceMessage = MessageEvent & { readonly data: string }

export function openEvent(): Event {
  return new BaseEvent('open')
}

export function messageEvent({ event, data, id }: SseEvent, origin: string): Event {
  const fields = { data, lastEventId: id, origin }
  return hasEvents && typeof MessageEvent === 'function'
    ? new MessageEvent(event, fields)
    : Object.assign(new BaseEvent(event), fields)
}

export function syntaxError(message: string): Error {
  return typeof DOMException === 'function' ? new DOMException(message, 'SyntaxError') : new SyntaxError(message)
}
