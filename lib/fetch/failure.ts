import { invalid, ShotgunError, toError } from '../errors.js'
import { LAST_EVENT_ID } from '../http/headers.js'
import { parseHttpUrl } from '../http/origin.js'
import { describeRequest, type Request } from '../http/request.js'
import { StreamedBody } from '../http/streamed-body.js'
import { isSafe } from '../http/transport.js'
import { browser, inBrowser } from '../util/globals.js'
import { CANNOT_STREAM } from './request.js'

/** Failures that come before anything is sent. */
const NOT_CONNECTED = /REFUSED|NOTFOUND|EAI_AGAIN|UNREACH|CONNECT_TIMEOUT|CERT/i

/** What a rejection of `fetch`, or of reading a body that had `begun`, means. */
export function fetchFailure(request: Request, thrown: unknown, begun: boolean): ShotgunError {
  if (thrown instanceof ShotgunError) return thrown
  const error: Error & { code?: unknown } = toError(thrown)
  const found = (error.cause as typeof error | undefined)?.code ?? error.code
  const code = typeof found === 'string' ? found : error.name
  // What fetch says may quote the request, so it stays out of the message, and out of the cause if it might.
  const cause = error.cause || error.message.includes('?') ? Object.assign(new Error(code), { code }) : error
  const failed = `${describeRequest(request)} ${begun ? 'was lost before its end' : 'failed'} (${code})`
  const unanswered = !begun && inBrowser()
  // Chromium streams a body only over HTTP/2 or later, and so never without TLS. It fails before it sends anything.
  if (unanswered && request.body instanceof StreamedBody && request.origin.startsWith('http:'))
    return invalid(CANNOT_STREAM)
  const message = unanswered ? failed + browserHints(request) : failed
  // `connect_failed` may be sent again unasked, which a POST must not be if it may have arrived.
  const harmless = !begun && (isSafe(request.method) || NOT_CONNECTED.test(code))
  return new ShotgunError(harmless ? 'connect_failed' : 'dropped', message, { cause })
}

/** A browser does not say why a request failed. */
function browserHints({ origin, headers, body }: Request): string {
  const streaming = body instanceof StreamedBody ? '. A streamed request body needs HTTP/2' : ''
  if (parseHttpUrl(browser.location?.href ?? '')?.origin === origin) return streaming
  const resuming = headers.has(LAST_EVENT_ID)
    ? '. A resume sends Last-Event-ID, so the server must list that in Access-Control-Allow-Headers; or set idParam'
    : ''
  return `: the server is unreachable, or CORS does not allow it${resuming}${streaming}`
}
