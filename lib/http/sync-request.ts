import { MiB } from '../util/bytes.js'
import { checkOptions, countFrom, must, type Checks } from '../util/checks.js'
import { CancellableCall } from './cancellable-call.js'
import type { Context } from './context.js'
import { RedirectFollower } from './redirect-follower.js'
import { buildRequest, describeRequest, BASE_REQUEST_CHECKS, type BaseRequestOptions } from './request.js'
import { ResponseReader, type Response } from './response.js'
import { discardUnsent } from './streamed-body.js'

export interface RequestOptions extends BaseRequestOptions {
  /** The largest response body, in bytes after decompression. Default 256 MiB. */
  maxBodySize?: number
  /** With `true` the request resolves to a `Stream`. Default `false`, which waits for the whole response. */
  async?: false
  /** `'sse'` needs `async: true`. Default `'binary'`. */
  asyncMode?: 'binary'
}

const DEFAULT_MAX_BODY_SIZE = 256 * MiB

export const REQUEST_CHECKS: Checks<RequestOptions> = {
  ...BASE_REQUEST_CHECKS,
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
  const call = new CancellableCall<Response>(
    context,
    options,
    () => describeRequest(follower.request),
    (error) => {
      follower.abort(error)
      discardUnsent(request.body)
    },
  )
  const { maxRedirects = 0, poolTimeout, maxBodySize = DEFAULT_MAX_BODY_SIZE } = options
  const reader = new ResponseReader(call, maxBodySize, 'raise maxBodySize, or stream it with async: true')
  const sendOptions = { maxRedirects, poolTimeout, listener: context }
  const follower: RedirectFollower = new RedirectFollower(context.transport, request, sendOptions, reader)
  return call.promise
}
