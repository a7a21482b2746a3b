import { ShotgunError, toError } from '../errors.js'
import { discardBody, isSpent } from '../http/body.js'
import { timeoutError } from '../http/call.js'
import { Exchange, type ExchangeReceiver, type Network } from '../http/exchange.js'
import { Refusal, type Verdict } from '../http/refusal.js'
import { describeRequest, type Request } from '../http/request.js'
import type { Informational, StreamHappening } from '../notices.js'
import type { ResponseHeaders } from '../node/link.js'
import { startTimer, Watchdog, type Timer } from '../util/timers.js'
import { markupVerdict, mayBeMarkup, objectionTo, startsAsMarkup } from './acceptance.js'
import type { Plan } from './plan.js'

const DEFAULT_MAX_REDIRECTS = 10

export interface AttemptListener {
  readonly ref: number
  onOpen(statusCode: number, headers: ResponseHeaders): void
  /** Returns whether the chunks held an event. A throw ends the attempt. */
  onBody(chunks: Buffer[]): boolean
  /** Called once, unless the attempt was aborted. */
  onAttemptEnd(error: Error | undefined): void
  notify(happening: StreamHappening): void
}

/** One try at a stream, with all its clocks. */
export class Attempt implements ExchangeReceiver {
  over = false
  /** Set once the response has been accepted. */
  statusCode: number | undefined
  openedAt: number | undefined
  readonly #plan: Plan
  readonly #listener: AttemptListener
  #request: Request
  #exchange: Exchange | undefined
  #deadline: Timer
  #refusal: Refusal | undefined
  /** The headers, while the body has yet to show that it is not a web page. */
  #suspect: ResponseHeaders | undefined
  #idle: Watchdog | undefined
  #eventless: Watchdog | undefined
  #paused = false

  /** The clock starts here, so that it also covers `beforeAttempt`. */
  constructor(plan: Plan, listener: AttemptListener) {
    this.#plan = plan
    this.#listener = listener
    this.#request = plan.request
    this.#deadline = startTimer(plan.timeout, () => {
      this.onError(timeoutError(describeRequest(this.#request), plan.timeout))
    })
  }

  send(network: Network, request: Request): void {
    const { maxRedirects = DEFAULT_MAX_REDIRECTS, poolTimeout } = this.#plan.options
    this.#request = request
    const terms = { maxRedirects, poolTimeout, ref: this.#listener.ref, joinChunks: this.#plan.mode === 'sse' }
    this.#exchange = new Exchange(network, request, terms, this)
    this.#exchange.start()
  }

  /** Has no effect until the response is accepted. The server's silence does not count during a pause. */
  setPaused(paused: boolean): void {
    if (this.over || this.statusCode === undefined || paused === this.#paused) return
    this.#paused = paused
    if (paused) this.#exchange?.pause()
    else this.#exchange?.resume()
    this.#restartWatch(true)
  }

  abort(): void {
    this.over = true
    clearTimeout(this.#deadline)
    this.#restartWatch(true)
    this.#refusal?.cancel()
    this.#exchange?.abort()
    // The plan's own body is kept for a further attempt, if this one did not get to send it.
    const { body } = this.#request
    if (body !== this.#plan.request.body || isSpent(body)) discardBody(body)
  }

  onInformational(notice: Informational): void {
    this.#listener.notify(notice)
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    const objection = objectionTo(this.#plan, this.#request, statusCode, headers)
    if (objection) return this.#refuse(objection, statusCode, headers)

    const { idleTimeout, eventTimeout } = this.#plan.options
    clearTimeout(this.#deadline)
    this.#deadline = undefined
    this.statusCode = statusCode
    this.openedAt = Date.now()
    if (mayBeMarkup(this.#plan, headers)) this.#suspect = headers
    this.#idle = this.#watch(idleTimeout, 'no bytes', 'idleTimeout')
    this.#eventless = this.#watch(eventTimeout, 'no event', 'eventTimeout')
    this.#restartWatch(true)
    this.#listener.onOpen(statusCode, headers)
  }

  onData(chunks: Buffer[]): void {
    if (this.#suspect) this.#sniff(chunks, this.#suspect)
    if (this.#refusal) return this.#refusal.add(chunks)
    try {
      this.#restartWatch(this.#listener.onBody(chunks))
    } catch (error) {
      this.#end(toError(error))
    }
  }

  onEnd(): void {
    this.onError(undefined)
  }

  onError(error: Error | undefined): void {
    if (this.#refusal) this.#refusal.finish()
    else this.#end(error)
  }

  #end(error: Error | undefined): void {
    if (this.over) return
    this.abort()
    this.#listener.onAttemptEnd(error)
  }

  #refuse(verdict: Verdict, statusCode: number, headers: ResponseHeaders): void {
    this.#refusal = new Refusal(verdict, statusCode, headers, (error) => this.#end(error))
  }

  #sniff(chunks: Buffer[], headers: ResponseHeaders): void {
    const isMarkup = startsAsMarkup(chunks)
    if (isMarkup !== undefined) this.#suspect = undefined
    if (isMarkup) this.#refuse(markupVerdict(this.#request), this.statusCode!, headers)
  }

  #watch(limit: number | undefined, lack: string, option: string): Watchdog | undefined {
    if (limit === undefined) return undefined
    return new Watchdog(limit, () => {
      const message = `${describeRequest(this.#request)} sent ${lack} for ${limit} ms (${option})`
      this.onError(new ShotgunError('idle_timeout', message))
    })
  }

  #restartWatch(sawEvent: boolean): void {
    if (this.over || this.#paused) {
      this.#idle?.stop()
      this.#eventless?.stop()
    } else {
      this.#idle?.reset()
      if (sawEvent) this.#eventless?.reset()
    }
  }
}
