import { runtime, type Bytes, type ResponseHeaders } from '#runtime'
import { invalid, toError } from '../errors.js'
import { withOwnMemory } from '../util/bytes.js'
import { checkOptions, hasMethods } from '../util/checks.js'
import { BodyWriter } from './body-writer.js'
import type { Chunk } from './body.js'
import { CancellableCall } from './cancellable-call.js'
import type { Context } from './context.js'
import { RedirectFollower } from './redirect-follower.js'
import { buildRequest, describeRequest, BASE_REQUEST_CHECKS, expectsBody } from './request.js'
import type { BaseRequestOptions, Request } from './request.js'
import { discardUnsent } from './streamed-body.js'
import type { Receiver } from './transport.js'

/** Streams the request body. Each call resolves when there is room for more, or the request is over. */
export interface Sender {
  /** Sends a part of the request body. Resolves when there is room for more. */
  data(chunk: Chunk): Promise<void>
  /** Ends the request body, after this last part if there is one. */
  final(chunk?: Chunk): Promise<void>
}

/** Folds a response into a result. The socket is held back while a step runs. */
export interface Handler<State, Result> {
  /** Runs first, and returns the first state. It may stream the request body with `send`. */
  init(send: Sender): State | Promise<State>
  /** Runs when the response headers have come, and returns the next state. */
  handleHeaders(statusCode: number, headers: ResponseHeaders, state: State): State | Promise<State>
  /** Runs for each chunk of the response body, and returns the next state. */
  handleData(chunk: Bytes, state: State): State | Promise<State>
  /** Runs when the response has ended, and returns the result. */
  handleFinish(state: State, trailers: ResponseHeaders): Result | Promise<Result>
}

export type HandleOptions = BaseRequestOptions

const aHandler = hasMethods('init', 'handleHeaders', 'handleData', 'handleFinish')

export function handle<State, Result>(
  context: Context,
  method: string,
  path: string,
  handler: Handler<State, Result>,
  options: HandleOptions,
): Promise<Result> {
  aHandler(handler, 'handler')
  checkOptions(options, BASE_REQUEST_CHECKS)
  return new HandlerRun(context, method, path, handler, options).run()
}

class HandlerRun<State, Result> implements Receiver {
  readonly #context: Context
  readonly #handler: Handler<State, Result>
  readonly #options: HandleOptions
  readonly #call: CancellableCall<Result>
  readonly #request: Request
  readonly #inContext = runtime.captureContext()
  /** Where `send` writes, unless the request has another body or none. */
  #writer: BodyWriter | undefined
  #follower: RedirectFollower | undefined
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
    this.#call = new CancellableCall(
      context,
      options,
      () => describeRequest(this.#follower?.request ?? request),
      (error) => {
        this.#follower?.abort(error)
        discardUnsent(request.body)
      },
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

  onHeaders(statusCode: number, headers: ResponseHeaders): void {
    this.#call.stopClock()
    this.#step(async () => void (this.#state = await this.#handler.handleHeaders(statusCode, headers, this.#state)))
  }

  onData(chunks: Bytes[]): void {
    this.#follower?.pause()
    for (const chunk of chunks.map(withOwnMemory)) {
      this.#step(async () => void (this.#state = await this.#handler.handleData(chunk, this.#state)))
    }
  }

  onEnd(trailers: ResponseHeaders): void {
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
        if (!this.#call.settled) await this.#inContext(run)
        if (--this.#stepsWaiting === 0) this.#follower?.resume()
      })
      .catch((error) => this.#call.reject(toError(error)))
  }

  #start(withSentBody: boolean): void {
    if (this.#follower || this.#call.settled) return
    let request = this.#request
    if (this.#writer && !withSentBody) {
      this.#writer = undefined
      request = buildRequest({ ...this.#context, headers: request.headers }, request.method, request.path, {})
    }
    const { maxRedirects = 0, poolTimeout } = this.#options
    const listener = this.#context
    this.#follower = this.#inContext(
      () => new RedirectFollower(this.#context.transport, request, { maxRedirects, poolTimeout, listener }, this),
    )
  }

  #send(chunk: Chunk, final: boolean): Promise<void> {
    const onlyEnds = final && chunk === ''
    this.#start(!onlyEnds)
    const writer = this.#writer
    return new Promise((resolve) => {
      if (!writer || writer.ended) {
        if (!onlyEnds) this.#call.reject(invalid('send was used after the request body was complete'))
        return resolve()
      }
      writer.send(chunk, resolve)
      if (final) writer.end()
    })
  }
}
