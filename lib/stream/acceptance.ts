import type { Bytes, ResponseHeaders } from '#runtime'
import type { Mode } from '../delivery/entries.js'
import { statusProblem, type Problem } from '../http/refusal.js'
import { contentTypeOf } from '../http/response-headers.js'
import type { BodyFormat } from './body-parser.js'
import type { StreamOptions } from './options.js'

const JSON_TYPE = /^application\/(.+\+)?json$/
const JSON_REMEDY = 'set acceptJson: true to take it as one event'
const REMEDY = 'check the URL, or set checkContentType: false'
/** White space, and the bytes of a byte-order mark. */
const NOT_CONTENT = [0x09, 0x0a, 0x0d, 0x20, 0xef, 0xbb, 0xbf]

/** How to read a response as the stream, or why it cannot be. */
export function judgeResponse(
  { mode, options }: { mode: Mode; options: StreamOptions },
  status: number,
  headers: ResponseHeaders,
): BodyFormat | Problem {
  if (status >= 300) return statusProblem(status, headers)
  if (mode !== 'sse' || status === 204) return mode
  const type = contentTypeOf(headers)
  const isJson = JSON_TYPE.test(type)
  if (isJson && options.acceptJson) return 'json'
  if (!type || type === 'text/event-stream' || options.checkContentType === false) return mode
  return ['content_type', `${type}, not text/event-stream; ${isJson ? JSON_REMEDY : REMEDY}`]
}

/** The first character of content, or `undefined` while there has been none. */
export function firstCharacter(chunks: Bytes[]): string | undefined {
  for (const chunk of chunks) {
    const byte = chunk.find((byte) => !NOT_CONTENT.includes(byte))
    if (byte !== undefined) return String.fromCharCode(byte)
  }
  return undefined
}

/** A response that was let through without the right type may show by its first character that it has no events. */
export function judgeContent(options: StreamOptions, headers: ResponseHeaders, first: string): Problem | undefined {
  const type = contentTypeOf(headers)
  if (first === '<' && !type && options.checkContentType !== false) {
    return ['content_type', `markup, not an event stream; ${REMEDY}`]
  }
  if ('{['.includes(first) && JSON_TYPE.test(type)) return ['content_type', `JSON, not an event stream; ${JSON_REMEDY}`]
  return undefined
}
