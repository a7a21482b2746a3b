import { browser, inBrowser } from '../browser/page.js'
import { ShotgunError, toError } from '../errors.js'
import { describeRequest, type Request } from '../http/request.js'
import { isSafe } from '../http/transport.js'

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
  const crossOrigin = !begun && inBrowser() && !browser.location?.href.startsWith(`${request.origin}/`)
  const message = crossOrigin ? `${failed}: the server is unreachable, or CORS does not allow it` : failed
  // `connect_failed` may be sent again unasked, which a POST must not be if it may have arrived.
  const harmless = !begun && (isSafe(request.method) || NOT_CONNECTED.test(code))
  return new ShotgunError(harmless ? 'connect_failed' : 'dropped', message, { cause })
}
