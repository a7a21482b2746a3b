import type { ResponseHeaders } from '#runtime'
import { PASS_ONE } from '../browser/global-fetch.js'
import { invalid } from '../errors.js'
import { toResponseHeaders, type Field } from '../http/response-headers.js'
import { isAsyncIterable } from '../http/streamed-body.js'

export interface BodyReader {
  read(): Promise<{ done?: boolean; value?: unknown }>
  cancel(): unknown
}

/** The parts of what `fetch` resolved to. A supplied one may resolve to anything. */
export function readResponse(response: Response | undefined): [ResponseHeaders, BodyReader | undefined] {
  if (!(response && response.status >= 200 && typeof response.headers?.forEach === 'function') || response.bodyUsed) {
    throw invalid('fetch must resolve to a Response that is not read or opaque')
  }
  const fields: Field[] = []
  response.headers.forEach((value, name) => fields.push([name, value]))
  const headers = toResponseHeaders(fields)
  const reader = readerOf(response.body)
  // fetch has decoded the body.
  if (reader && /gzip|deflate|br|zstd/i.test(String(headers['content-encoding']))) {
    delete headers['content-encoding']
    delete headers['content-length']
  }
  return [headers, reader]
}

function readerOf(body: unknown): BodyReader | undefined {
  const stream = body as ReadableStream | null | undefined
  if (stream === null) return undefined
  if (stream?.getReader && !stream.locked) return stream.getReader()
  // node-fetch gives one of Node's streams.
  if (stream?.locked || !isAsyncIterable(body))
    throw invalid(`fetch must resolve to a Response whose body is a stream; ${PASS_ONE}`)
  const iterator = body[Symbol.asyncIterator]()
  return { read: () => iterator.next(), cancel: () => iterator.return?.() }
}
