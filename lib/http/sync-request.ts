import { MiB } from '../util/bytes.js'
import { checkOptions, countFrom, must, type Checks } from '../util/checks.js'
import { Call } from './cancellable-call.js'
import type { Context } from './context.js'
import { Exchange } from './redirect-follower.js'
import { buildRequest, describeRequest, EXCHANGE_CHECKS, type ExchangeOptions } from './request.js'
import { ResponseReader, type Response } from './response.js'
import { discardUnsent } from './streamed-body.js'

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
    () => describeRequest(exchange.request),
    (error) => {
      exchange.abort(error)
      discardUnsent(request.body)
    },
  )
  const { maxRedirects = 0, poolTimeout, maxBodySize = DEFAULT_MAX_BODY_SIZE } = options
  const reader = new ResponseReader(call, maxBodySize, 'raise maxBodySize, or stream it with async: true')
  const sendOptions = { maxRedirects, poolTimeout, listener: context }
  const exchange: Exchange = new Exchange(context.transport, request, sendOptions, reader)
  return call.promise
}
