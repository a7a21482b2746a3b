import { runtime } from '#runtime'
import { globalFetch } from '../browser/global-fetch.js'
import type { CommonOptions } from '../connection/options.js'
import { invalid, type ShotgunError } from '../errors.js'
import { urlOf, type Request } from '../http/request.js'
import { StreamedBody } from '../http/streamed-body.js'
import {
  drainingReceiver,
  STREAM_STATE,
  type AbortReason,
  type Flow,
  type StreamState,
  type Receiver,
  type Transport,
} from '../http/transport.js'
import { noop } from '../util/async.js'
import { isBytes, toBytes } from '../util/bytes.js'
import { fetchFailure } from './failure.js'
import { requestInit } from './request.js'
import { readResponse, type BodyReader } from './response.js'

/** A body that is always ready, as a stub's may be, would otherwise keep every timer waiting. */
const READS_PER_TURN = 1024

/** The longest that the rest of a body is read for the sake of its socket. It is short, since it keeps a process alive. */
const DRAIN_TIME = 100

type FetchOptions = Pick<CommonOptions, 'fetch' | 'credentials'>

export function fetchTransport({ fetch, credentials }: FetchOptions): Transport {
  return {
    send: (request, { streamState }, receiver) =>
      new FetchRequest(request, { fetch, credentials }, streamState, receiver),
  }
}

/** One request. It relies on nothing that `fetch` does with the signal. */
class FetchRequest implements Flow {
  readonly #request: Request
  readonly #controller = new AbortController()
  /** Unset once the outcome is known, or no longer wanted. */
  #receiver: Receiver | undefined
  #reader: BodyReader | undefined
  #resumed: Promise<void> | undefined
  #onResume = noop

  constructor(request: Request, options: FetchOptions, streamState: StreamState | undefined, receiver: Receiver) {
    this.#request = request
    this.#receiver = receiver
    this.#run(options, streamState).catch((error) =>
      this.#fail(fetchFailure(request, error, this.#reader !== undefined)),
    )
  }

  pause(): void {
    this.#resumed ??= new Promise((resolve) => (this.#onResume = resolve))
  }

  resume(): void {
    this.#resumed = undefined
    this.#onResume()
  }

  abort(reason?: AbortReason): void {
    if (!this.#receiver) return
    if (reason === 'drain') return this.#drain()
    const { body } = this.#request
    this.#receiver = undefined
    this.#controller.abort(reason)
    this.#cancelBody()
    if (body instanceof StreamedBody && body.spent) body.discard()
    this.resume()
  }

  async #run(
    { fetch = globalFetch(), credentials }: FetchOptions,
    streamState: StreamState | undefined,
  ): Promise<void> {
    const init = requestInit(this.#request, (error) => this.#fail(error))
    const { signal } = this.#controller
    const response = await fetch(urlOf(this.#request), {
      ...init,
      signal,
      ...(credentials && { credentials }),
      ...(streamState && { [STREAM_STATE]: streamState }),
    })
    const [headers, reader] = readResponse(response)
    this.#reader = reader
    if (!this.#receiver) return this.#cancelBody()
    this.#receiver.onHeaders(response.status, headers, response.url || undefined)

    for (let reads = 1; reader && this.#receiver; reads++) {
      const { done, value } = await reader.read()
      if (done) break
      if (!isBytes(value)) throw invalid('fetch must resolve to a Response whose body is bytes')
      if (value.byteLength > 0) this.#receiver?.onData([toBytes(value)])
      if (reads % READS_PER_TURN === 0) await new Promise<void>((resolve) => runtime.nextTurn(resolve))
      while (this.#resumed) await this.#resumed
    }
    const receiver = this.#receiver
    // After a 2xx an upload may go on.
    if (response.status < 300) this.#receiver = undefined
    else this.abort()
    receiver?.onEnd({})
  }

  #drain(): void {
    this.#receiver = drainingReceiver(DRAIN_TIME, () => this.abort())
    this.resume()
  }

  #cancelBody(): void {
    new Promise((resolve) => resolve(this.#reader?.cancel())).catch(noop)
  }

  #fail(error: ShotgunError): void {
    const receiver = this.#receiver
    this.abort()
    receiver?.onError(error)
  }
}
