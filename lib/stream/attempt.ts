import type { Bytes, ResponseHeaders } from '#runtime'
import { ShotgunError, toError } from '../errors.js'
import { timeoutError } from '../http/cancellable-call.js'
import { safeToLog } from '../http/headers.js'
import { RedirectFollower } from '../http/redirect-follower.js'
import { Refusal, type Problem } from '../http/refusal.js'
import { describeRequest, type Request } from '../http/request.js'
import { discardUnsent } from '../http/streamed-body.js'
import { withoutQuery } from '../http/target.js'
import type { AbortReason, Receiver, SendOptions, StreamState, Transport } from '../http/transport.js'
import type { StreamNoticeBody } from '../notices.js'
import { Deadline, Watchdog } from '../util/timers.js'
import { firstCharacter, judgeContent } from './acceptance.js'
import type { BodyFormat } from './body-parser.js'
import type { StreamConfig } from './config.js'

const DEFAULT_MAX_REDIRECTS = 10

export interface ResponseHead {
  statusCode: number
  headers: ResponseHeaders
}

export interface AttemptListener {
  /** The response is accepted. `notice` is to be given once the listener is ready for what that may cause. */
  onOpen(head: ResponseHead, notice: StreamNoticeBody): void
  /** Returns whether the chunks held an event. A throw ends the attempt. */
  onBody(chunks: Bytes[], format: BodyFormat): boolean
  /** Called once, unless the attempt was aborted. */
  onAttemptEnd(error: Error | undefined): void
  notify(notice: StreamNoticeBody): void
}

/** One try at a stream, with all its clocks. */
export class Attempt implements Receiver {
  /** Counts from 1 over the life of the stream. */
  readonly number: number
  over = false
  head: ResponseHead | undefined
  /** Set once the response has been accepted. */
  format: BodyFormat | undefined
  openedAt = Infinity
  readonly #config: StreamConfig
  readonly #listener: AttemptListener
  #follower: RedirectFollower | undefined
  #deadline: Deadline | undefined
  #url = ''
  #refusal: Refusal | undefined
  #sawContent = false
  #idle: Watchdog | undefined
  #eventless: Watchdog | undefined
  /** Runs from a thaw to the first bytes after it. */
  #thawed: Watchdog | undefined
  #paused = false
  #excused = false
  #awaitsFirstEvent = false

  /** The clock starts here, so that it also covers `beforeAttempt`. */
  constructor(config: StreamConfig, number: number, listener: AttemptListener) {
    this.number = number
    this.#config = config
    this.#listener = listener
    this.#deadline = new Deadline(config.timeout, () => this.onError(timeoutError(this.name, config.timeout)))
  }

  /** Names it in a message. */
  get name(): string {
    return describeRequest(this.#follower?.request ?? this.#config.request)
  }

  send(
    transport: Transport,
    request: Request,
    { ref, inContext }: Pick<SendOptions, 'ref' | 'inContext'>,
    streamState: StreamState | undefined,
  ): void {
    const { mode, options } = this.#config
    const { maxRedirects = DEFAULT_MAX_REDIRECTS, poolTimeout } = options
    this.#follower = new RedirectFollower(
      transport,
      request,
      { maxRedirects, poolTimeout, ref, inContext, listener: this.#listener, forEvents: mode === 'sse', streamState },
      this,
    )
  }

  /** Has no effect until the response is accepted. The server's silence does not count during a pause. */
  setPaused(paused: boolean): void {
    if (this.over || !this.format || paused === this.#paused) return
    this.#paused = paused
    if (paused) this.#follower?.pause()
    else this.#follower?.resume()
    this.#restartWatch(true)
  }

  /** While `resync` runs the response is read on, but the server's silence does not count. */
  setExcused(excused: boolean): void {
    this.#excused = excused
    this.#restartWatch(true)
  }

  /** Has no effect until the response is accepted. */
  expectBytesWithin(limit: number): void {
    if (this.over || !this.format) return
    const message = `${this.name} sent nothing for ${limit} ms after the page was frozen`
    this.#thawed?.stop()
    this.#thawed = new Watchdog(limit, () => this.onError(new ShotgunError('dropped', message)))
    this.#restartWatch(false)
  }

  abort(reason?: AbortReason): void {
    this.over = true
    this.#deadline?.cancel()
    this.#restartWatch(true)
    this.#refusal?.cancel()
    this.#follower?.abort(reason)
    // The config's own body is kept for a further attempt, if this one did not get to send it.
    const body = this.#follower?.request.body
    if (body !== this.#config.request.body) discardUnsent(body)
  }

  onHeaders(statusCode: number, headers: ResponseHeaders, url = ''): void {
    this.head = { statusCode, headers }
    this.#url = url
    const result = this.#config.rules.judgeResponse(this.#config, statusCode, headers)
    if (typeof result === 'string') this.#accept(result)
    else this.#refuse(result)
  }

  onData(chunks: Bytes[]): void {
    this.#thawed?.stop()
    this.#thawed = undefined
    if (!this.#sawContent && this.format === 'sse') this.#checkContent(chunks)
    if (this.#refusal) return this.#refusal.add(chunks)
    try {
      const sawEvent = this.#listener.onBody(chunks, this.format!)
      if (sawEvent && this.#awaitsFirstEvent) this.#watchForSilence()
      this.#restartWatch(sawEvent)
    } catch (error) {
      this.#end(toError(error))
    }
  }

  onEnd(): void {
    // A response with no body has no wrong type.
    if (this.#refusal?.code === 'content_type' && this.#refusal.excerpt.length === 0) {
      this.#refusal.cancel()
      this.#refusal = undefined
      this.#accept('sse')
    }
    this.onError(undefined)
  }

  onError(error: Error | undefined): void {
    if (this.#refusal) this.#refusal.finish()
    else this.#end(error)
  }

  #end(error: Error | undefined): void {
    if (this.over) return
    this.abort(error)
    this.#listener.onAttemptEnd(error)
  }

  #accept(format: BodyFormat): void {
    const { firstEventTimeout } = this.#config.options
    const head = this.head!
    const url = withoutQuery(this.#url)
    this.#deadline?.cancel()
    this.#deadline = undefined
    this.format = format
    this.openedAt = Date.now()
    this.#awaitsFirstEvent = firstEventTimeout !== undefined
    if (this.#awaitsFirstEvent) this.#eventless = this.#watch('firstEventTimeout', 'no event')
    else this.#watchForSilence()
    this.#restartWatch(true)
    this.#listener.onOpen(head, { type: 'open', ...head, headers: safeToLog(head.headers), attempt: this.number, url })
  }

  #refuse(problem: Problem): void {
    this.#refusal = new Refusal(this.name, problem, this.head!, (error) => this.#end(error))
  }

  #checkContent(chunks: Bytes[]): void {
    const first = firstCharacter(chunks)
    if (first === undefined) return
    this.#sawContent = true
    const problem = judgeContent(this.#config.options, this.head!.headers, first)
    if (problem) this.#refuse(problem)
  }

  #watchForSilence(): void {
    this.#awaitsFirstEvent = false
    this.#eventless?.stop()
    this.#idle = this.#watch('idleTimeout', 'no bytes')
    this.#eventless = this.#watch('eventTimeout', 'no event')
  }

  #watch(option: 'idleTimeout' | 'eventTimeout' | 'firstEventTimeout', lack: string): Watchdog | undefined {
    const limit = this.#config.options[option]
    if (limit === undefined) return undefined
    return new Watchdog(limit, () => {
      this.onError(new ShotgunError('idle_timeout', `${this.name} sent ${lack} for ${limit} ms (${option})`))
    })
  }

  #restartWatch(sawEvent: boolean): void {
    if (this.over || this.#paused || this.#excused) {
      this.#idle?.stop()
      this.#eventless?.stop()
      this.#thawed?.stop()
    } else {
      this.#idle?.reset()
      this.#thawed?.reset()
      if (sawEvent) this.#eventless?.reset()
    }
  }
}
