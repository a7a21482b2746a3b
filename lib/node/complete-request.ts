// What `fetch` does for a request, and so is left out of the core.
import { invalid } from '../errors.js'
import { isToken, setHeader, type HeaderMap } from '../http/headers.js'
import { expectsBody, type NewRequest } from '../http/request.js'
import { lengthMismatch, StreamedBody } from '../http/streamed-body.js'
import { multipart } from './multipart.js'

/** The headers that say where a message goes and where it ends. */
const IS_VALID: Record<string, (value: string) => boolean> = {
  'content-length': (value) => /^\d+$/.test(value),
  host: (value) => /^[\w.:[\]%~-]+$/.test(value),
  connection: (value) => value.split(',').every((token) => isToken(token.trim())),
}

export function checkWireHeaders<Headers extends HeaderMap>(headers: Headers): Headers {
  for (const key in IS_VALID) {
    const header = headers.get(key)
    if (header && !IS_VALID[key]!(header[1])) throw invalid(`The header ${header[0]} is not valid`)
  }
  return headers
}

/** Checks that a request can be written, encodes a form, and gives the length of a body that is not streamed. */
export function completeRequest(request: NewRequest): void {
  const { method, headers } = request
  if (method === 'CONNECT') throw invalid('method must not be CONNECT; use the proxy option or tunnel()')
  const declared = checkWireHeaders(headers).get('content-length')?.[1]
  if (request.body instanceof StreamedBody) return
  // The first use of FormData makes Node load the whole of its fetch.
  if (request.body && !Buffer.isBuffer(request.body) && request.body instanceof FormData) {
    const [encoded, type] = multipart(request.body)
    request.body = encoded
    if (!headers.has('content-type')) setHeader(headers, 'Content-Type', type)
  }
  const { body } = request
  const length = body ? ('size' in body ? body.size : body.length) : 0
  if (length !== Number(declared ?? length)) throw lengthMismatch()
  if (declared === undefined && (length > 0 || expectsBody(method))) setHeader(headers, 'Content-Length', `${length}`)
}
