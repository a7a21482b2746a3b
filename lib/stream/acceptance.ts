import { codingsOf } from '../node/decompress.js'
import { statusVerdict, type Verdict } from '../http/refusal.js'
import { describeRequest, type Request } from '../http/request.js'
import type { ResponseHeaders } from '../node/link.js'
import type { Plan } from './plan.js'

const REMEDY = 'check the URL, or set checkContentType: false'

/** Why a response cannot be the stream, if it cannot. */
export function objectionTo(
  plan: Plan,
  request: Request,
  status: number,
  headers: ResponseHeaders,
): Verdict | undefined {
  if (status >= 300) return statusVerdict(request, status, headers)
  if (plan.mode !== 'sse' || status === 204) return undefined
  if (!codingsOf(headers)) {
    return [
      'protocol',
      `${describeRequest(request)} has a Content-Encoding that cannot be decoded; check Accept-Encoding`,
    ]
  }
  const type = headers['content-type']?.split(/[;,]/, 1)[0]!.trim().toLowerCase()
  if (!type || type === 'text/event-stream' || plan.options.checkContentType === false) return undefined
  return ['content_type', `${describeRequest(request)} was answered with ${type}, not text/event-stream; ${REMEDY}`]
}

/** A response with no content type is accepted, but may turn out to be a web page. */
export function mayBeMarkup({ mode, options }: Plan, headers: ResponseHeaders): boolean {
  return mode === 'sse' && options.checkContentType !== false && !headers['content-type']
}

/** `undefined` while there has been only white space and a byte-order mark. */
export function startsAsMarkup(chunks: Buffer[]): boolean | undefined {
  const first = /[^\t\n\r \xef\xbb\xbf]/.exec(Buffer.concat(chunks).toString('latin1'))?.[0]
  return first === undefined ? undefined : first === '<'
}

export function markupVerdict(request: Request): Verdict {
  return ['content_type', `${describeRequest(request)} was answered with markup, not an event stream; ${REMEDY}`]
}
