import { invalid, toError } from '../errors.js'
import type { Informational } from '../notices.js'
import type { ResponseHeaders } from '../node/link.js'
import { checkOptions, hasMethods } from '../util/checks.js'
import { BodyWriter, discardBody, type Chunk } from './body.js'
import { Call } from './call.js'
import type { Context } from './context.js'
import { Exchange, type ExchangeReceiver } from './exchange.js'
import { buildRequest, describeRequest, EXCHANGE_CHECKS, expectsBody } from './request.js'
import type { ExchangeOptions, Request } from './request.js'

/** Streams the request body. Each call resolves when there is room for more, or the request is over. */
export interface Sender {
  data(chunk: Chunk): Promise<void>
  final(chunk?: Chunk): Promise<void>
}

/** Folds a response into a result. The socket is held back while a step runs. */
export interface Handler<State, Result> {
  init(send: Sender): State | Promise<State>
  handleHeaders(statusCode: number, headers: ResponseHeaders, state: State): State | Promise<State>
  handleData(chunk: Buffer, state: State): State | Promise<State>
  handleFinish(state: State, trailers: ResponseHeaders): Result | Promise<Result>
}

export type HandleOptions = ExchangeOptions

const aHandler = hasMethods('init', 'handleHeaders', 'handleData', 'handleFinish')

export function handle<State, Result>(
  context: Context,
  method: string,
  path: string,
  handler: Handler<State, Result>,
  options: HandleOptions,
): Promise<Result> {
  aHandler(handler, 'handler')
  checkOptions(options, EXCHANGE_CHECKS)
  return new Fold(context, method, path, handler, options).run()
}

class Fold<State, Result> implements ExchangeReceiver {
  readonly #context: Context
  readonly #handler: Handler<State, Result>
  readonly #options: HandleOptions
  readonly #call: Call<Result>
  readonly #request: Request
  /** Where `send` writes, unless the request has another body or none. */
  #writer: BodyWriter | undefined
  readonly #waitingSenders = new Set<() => void>()
  #exchange: Exchange | undefined
  #state!: State
  #steps: Promise<void> = Promise.resolve()
  #stepsWaiting = 0

  constructor(context: Context, method: string, path: string, handler: Handler<State, Result>, options: HandleOptions) {
    this.#context = context
    this.#handler = handler
    this.#options = options
    if (options.body == null && options.json === undefined) this.#writer = new BodyWriter()
    const request = (this.#request = buildRequest(context, method, path, {
      ...options,
      body: options.body ?? this.#writer,
    }))
    this.#call = new Call(
      context,
      options,
      () => describeRequest(request),
      () => this.#cleanUp(),
    )
  }

  run(): Promise<Result> {
    const send: Sender = { data: (chunk) => this.#send(chunk, false), final: (chunk = '') => this.#send(chunk, true) }
    this.#step(async () => {
      this.#state = await this.#handler.init(send)
      // An init that takes `send` may keep it for later, which only a method with a body waits for.
      this.#start(this.#handler.init.length > 0 && expectsBody(this.#request.method))
    })
    return this.#call.promise
  }

  onInformational(notice: Informational): void {
    this.#context.notify(notice)
  }

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    this.#call.stopClock()
    this.#step(async () => void (this.#state = await this.#handler.handleHeaders(statusCode, headers, this.#state)))
  }

  onData(chunks: Buffer[]): void {
    this.#exchange?.pause()
    for (const chunk of chunks) {
      this.#step(async () => void (this.#state = await this.#handler.handleData(chunk, this.#state)))
    }
  }

  onEnd(trailers: ResponseHeaders): void {
    this.#endUpload()
    this.#step(async () => this.#call.resolve(await this.#handler.handleFinish(this.#state, trailers)))
  }

  onError(error: Error): void {
    this.#call.reject(error)
  }

  /** Runs after the steps before it, unless the call has ended by then. */
  #step(run: () => Promise<void>): void {
    this.#stepsWaiting++
    this.#steps = this.#steps
      .then(async () => {
        if (!this.#call.settled) await run()
        if (--this.#stepsWaiting === 0) this.#exchange?.resume()
      })
      .catch((error) => this.#call.reject(toError(error)))
  }

  #start(withSentBody: boolean): void {
    if (this.#exchange || this.#call.settled) return
    let request = this.#request
    if (this.#writer && !withSentBody) {
      this.#writer = undefined
      request = buildRequest(request, request.method, request.path, {})
    }
    const terms = { maxRedirects: this.#options.maxRedirects ?? 0, poolTimeout: this.#options.poolTimeout }
    this.#exchange = new Exchange(this.#context, request, terms, this)
    this.#exchange.start()
  }

  #send(chunk: Chunk, final: boolean): Promise<void> {
    const onlyEnds = final && chunk === ''
    this.#start(!onlyEnds)
    const writer = this.#writer
    return new Promise((resolve) => {
      if (!writer || writer.writableEnded) {
        if (!onlyEnds) this.#call.reject(invalid('send was used after the request body was complete'))
        return resolve()
      }
      if (writer.destroyed) return resolve()
      const release = (): void => {
        this.#waitingSenders.delete(release)
        resolve()
      }
      this.#waitingSenders.add(release)
      writer.send(chunk, release)
      if (final) writer.end()
    })
  }

  #endUpload(): void {
    discardBody(this.#request.body)
    for (const release of this.#waitingSenders) release()
  }

  #cleanUp(): void {
    this.#exchange?.abort()
    this.#endUpload()
  }
}
