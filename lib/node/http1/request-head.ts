// The request heads that undici cannot write.
import { invalid } from '../../errors.js'
import { isToken } from '../../http/headers.js'
import { basicAuthorization } from '../../http/origin.js'
import { urlOf, type Request } from '../../http/request.js'
import { KiB } from '../../util/bytes.js'
import type { Hop } from '../dial/proxy-route.js'
import type { Settings } from '../options.js'

/** An idle socket takes this much at once. */
const SMALL_BODY = 16 * KiB
const SET_BY_UNDICI = /^(host|connection|content-length)$/

/** The body, if it is one that undici is to write together with the head. We write any other ourselves. */
export function smallBody({ body }: Request): Buffer | undefined {
  return Buffer.isBuffer(body) && body.length <= SMALL_BODY ? body : undefined
}

/** The way to make our head of undici's, or `undefined` where undici's will do. `forwarder` is a proxy with no tunnel. */
export function headRewriter(
  request: Request,
  { httpVersion, transformHeaderName: spell }: Settings,
  forwarder: Hop | undefined,
): ((undiciHead: string) => string) | undefined {
  const { method, path, headers, body } = request
  // undici holds back the head of a streamed body until the first chunk, which may depend on the response.
  const uploads = body !== undefined && !smallBody(request)
  if (!uploads && !spell && !forwarder && httpVersion === '1.1' && path !== '*' && !headers.has('expect'))
    return undefined

  const fields = [...headers.values()]
  if (uploads && !headers.has('content-length')) {
    if (httpVersion === '1.0') throw invalid("with httpVersion '1.0' a streamed body needs a Content-Length header")
    fields.push(['Transfer-Encoding', 'chunked'])
  }
  if (forwarder?.credentials) fields.push(['Proxy-Authorization', basicAuthorization(forwarder.credentials)])
  const target = forwarder ? (path === '*' ? request.origin : urlOf(request)) : path
  const lines = fields.map(([name, value]) => `${spell ? spelled(name, spell) : name}: ${value}`)

  // Instrumentation of undici may have added a header, such as traceparent.
  const wasAdded = (line: string): boolean => {
    const name = line.split(':', 1)[0]!.toLowerCase()
    return name !== '' && !headers.has(name) && !SET_BY_UNDICI.test(name)
  }
  return (undiciHead) => {
    const added = undiciHead.split('\r\n').slice(1).filter(wasAdded)
    return [`${method} ${target} HTTP/${httpVersion}`, ...lines, ...added, '\r\n'].join('\r\n')
  }
}

export function spelled(name: string, transform: (name: string) => string): string {
  const result = transform(name)
  if (isToken(result)) return result
  throw invalid(`transformHeaderName must return a valid header name, and did not for ${name}`)
}
