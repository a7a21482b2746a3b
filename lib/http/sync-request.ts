import type { Informational } from '../notices.js'
import type { ResponseHeaders } from '../node/link.js'
import { MiB } from '../util/bytes.js'
import { checkOptions, countFrom, must, type Checks } from '../util/checks.js'
import { discardBody } from './body.js'
import { Call } from './call.js'
import type { Context } from './context.js'
import { Exchange, type ExchangeReceiver } from './exchange.js'
import { buildRequest, describeRequest, EXCHANGE_CHECKS, type ExchangeOptions } from './request.js'
import { ResponseReader, type Response } from './response.js'

export interface RequestOptions extends ExchangeOptions {
  /** After decompression. Default 256 MiB. */
  maxBodySize?: number
  async?: false
  asyncMode?: 'binary'
}

const DEFAULT_MAX_BODY_SIZE = 256 * MiB

export const REQUEST_CHECKS: Checks<RequestOptions> = {
  ...EXCHANGE_CHECKS,
  maxBodySize: countFrom(0),
  async: must('true or false', (value) => value === false),
  asyncMode: must("'binary', or 'sse' together with async: true", (value) => value === 'binary'),
}

class SyncReader extends ResponseReader implements ExchangeReceiver {
  readonly #context: Context

  constructor(context: Context, call: Call<Response>, maxBodySize = DEFAULT_MAX_BODY_SIZE) {
    super(call, maxBodySize, 'raise maxBodySize, or stream it with async: true')
    this.#context = context
  }

  override onEnd(trailers: ResponseHeaders): void {
    // The caller may look in the jar as soon as it has the response.
    if (this.#context.cookies) void this.#context.cookies.stored.then(() => super.onEnd(trailers))
    else super.onEnd(trailers)
  }

  onInformational(notice: Informational): void {
    this.#context.notify(notice)
  }
}

export function syncRequest(
  context: Context,
  method: string,
  path: string,
  options: RequestOptions,
): Promise<Response> {
  checkOptions(options, REQUEST_CHECKS)
  const request = buildRequest(context, method, path, options)
  const call = new Call<Response>(
    context,
    options,
    () => describeRequest(request),
    () => {
      exchange.abort()
      discardBody(request.body)
    },
  )
  const terms = { maxRedirects: options.maxRedirects ?? 0, poolTimeout: options.poolTimeout }
  const exchange = new Exchange(context, request, terms, new SyncReader(context, call, options.maxBodySize))
  exchange.start()
  return call.promise
}
