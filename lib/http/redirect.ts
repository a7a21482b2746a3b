import { ShotgunError } from '../errors.js'
import { fromByteString } from '../util/bytes.js'
import { setHeader, withoutBodyHeaders, withoutCredentials } from './headers.js'
import { parseHttpUrl } from './origin.js'
import { describeRequest, urlOf, type Request } from './request.js'
import { StreamedBody } from './streamed-body.js'

export function isRedirect(statusCode: number): boolean {
  return [301, 302, 303, 307, 308].includes(statusCode)
}

export function redirectError(request: Request, statusCode: number, problem: string): ShotgunError {
  return new ShotgunError('redirect', `${describeRequest(request)} was redirected ${problem}`, { statusCode })
}

/** The request that follows a redirect, by the rules of the Fetch standard, or why there can be none. */
export function redirect(request: Request, statusCode: number, location: string): Request | ShotgunError {
  const url = parseHttpUrl(fromByteString(location), urlOf(request))
  if (!url) return redirectError(request, statusCode, 'to a Location that is not an http or https URL')

  const { origin } = url
  let { method, headers, body } = request
  if (statusCode === 303 ? method !== 'HEAD' : statusCode <= 302 && method === 'POST') {
    method = 'GET'
    body = undefined
    headers = withoutBodyHeaders(headers)
  } else if (body instanceof StreamedBody) {
    return redirectError(request, statusCode, 'but its streamed body cannot be sent again; give a string or bytes')
  }
  if (origin !== request.origin) {
    const foreign = withoutCredentials(headers)
    setHeader(foreign, 'Host', url.host)
    headers = foreign
  }
  return { origin, method, path: url.pathname + url.search, headers, body }
}
