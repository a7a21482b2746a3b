// Reads the heads of a response, and mends what servers send and undici refuses. It never looks at a body.
import type { ResponseHeaders } from '#platform-types'
import { ShotgunError } from '../../errors.js'
import { isToken, trimField } from '../../http/headers.js'

type Field = [name: string, value: string]

const LF = 0x0a
const CR = 0x0d
const PIECE = 2048
const HEAD_END = /\n\r?\n/g

/** A head that undici takes as it is: CRLF, plain fields, and a final status that may have a body. */
const CONVENTIONAL = /^HTTP\/1\.[01] (?![23]04)[2-9]\d\d [ -~]*\r\n(?:[\w-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/
const FRAMING = /^(?:content-length|transfer-encoding):.*/gim
const PLAIN_FRAMING = /^(?:content-length: *\d+|transfer-encoding: *chunked)?$/i
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?!\S)/
const SINGLE_VALUED = new Set(['content-type', 'location', 'retry-after'])

export interface FinalHead {
  /** What to give undici. */
  head: Buffer
  /** The rest of the read, untouched. */
  body: Buffer
  chunked: boolean
  /** The length that a response without a body names. undici would wait for that body. */
  namedLength?: string | undefined
}

export class HeadReader {
  /** Whether any part of a head has come. */
  begun = false
  readonly #maxSize: number
  readonly #onInformational: (statusCode: number, headers: ResponseHeaders) => void
  #text = ''

  constructor(maxSize: number, onInformational: (statusCode: number, headers: ResponseHeaders) => void) {
    this.#maxSize = maxSize
    this.#onInformational = onInformational
  }

  /** Takes each read up to the one in which the final head ends. Throws a `ShotgunError` at what is no response. */
  read(bytes: Buffer): FinalHead | undefined {
    for (let at = 0; at < bytes.length;) {
      while (this.#text === '' && (bytes[at] === CR || bytes[at] === LF)) at++
      if (at === bytes.length) break
      // In pieces, so that little of a body is copied for the search.
      const [start, before] = [at, this.#text.length]
      const text = this.#text + bytes.toString('latin1', at, at + PIECE)
      HEAD_END.lastIndex = Math.max(before - 2, 0)
      const length = HEAD_END.test(text) ? HEAD_END.lastIndex : undefined
      at += (length ?? text.length) - before
      this.begun = true
      this.#text = length ? '' : text
      if (!'HTTP/1.'.startsWith(text.slice(0, 7))) throw notHttp()
      if ((length ?? text.length) > this.#maxSize) throw headersTooLarge()
      if (!length) continue

      const head = text.slice(0, length)
      const body = bytes.subarray(at)
      const framing = head.match(FRAMING)?.join() ?? ''
      if (before === 0 && CONVENTIONAL.test(head) && PLAIN_FRAMING.test(framing)) {
        return { head: bytes.subarray(start, at), body, chunked: /chunked/i.test(framing) }
      }
      const [version, statusCode, fields] = parse(head)
      if (statusCode === 101) throw notHttp()
      if (statusCode >= 200) return mend(version, statusCode, fields, body)
      this.#onInformational(statusCode, headersOf(fields))
    }
    return undefined
  }
}

/** A folded line is joined to the one before, and one that is no field is left out, as curl does. */
function parse(head: string): [version: string, statusCode: number, fields: Field[]] {
  const [statusLine = '', ...lines] = head.replace(/\r?\n[ \t]+/g, ' ').split('\n')
  const [, minor, status] = STATUS_LINE.exec(statusLine) ?? []
  if (!status) throw notHttp()
  const fields: Field[] = []
  for (const line of lines) {
    const colon = line.indexOf(':')
    const name = line.slice(0, Math.max(colon, 0)).trimEnd().toLowerCase()
    const value = line.slice(colon + 1).replace(/[^\t -~\x80-\xff]/g, ' ')
    if (isToken(name)) fields.push([name, trimField(value)])
  }
  return [minor === '0' ? '1.0' : '1.1', Number(status), fields]
}

function mend(version: string, statusCode: number, fields: Field[], body: Buffer): FinalHead {
  const listed = (name: string): string[] =>
    fields.flatMap(([key, value]) => (key === name ? value.toLowerCase().split(/\s*,\s*/) : []))
  const lengths = [...new Set(listed('content-length'))]
  const codings = listed('transfer-encoding').filter((coding) => coding !== 'identity' && coding !== '')
  const bodiless = statusCode === 204 || statusCode === 304
  const mended = fields.filter(([name]) => name !== 'content-length' && name !== 'transfer-encoding')

  const chunked = !bodiless && codings.length > 0
  if (chunked) {
    if (codings.some((coding) => coding !== 'chunked')) throw badFraming('a Transfer-Encoding other than chunked')
    mended.push(['transfer-encoding', 'chunked'])
  } else if (!bodiless && lengths.length > 0) {
    if (lengths.length > 1 || !/^\d+$/.test(lengths[0]!)) throw badFraming('a Content-Length that is not one number')
    mended.push(['content-length', lengths[0]!])
  }
  // Where the server may be wrong about the end of this response, the next one cannot be trusted.
  const hasLength = lengths.some((length) => length !== '0')
  if (statusCode === 204 ? hasLength || codings.length > 0 : hasLength && codings.length > 0) {
    mended.push(['connection', 'close'])
  }

  const lines = mended.map(([name, value]) => `${name}: ${value}\r\n`)
  const head = Buffer.from(`HTTP/${version} ${statusCode} \r\n${lines.join('')}\r\n`, 'latin1')
  return { head, body, chunked, namedLength: bodiless ? lengths[0] : undefined }
}

/** What undici would report of a head that it takes. */
export function readHead(head: string, maxSize: number): [statusCode: number, ResponseHeaders] {
  const [, statusCode, fields] = parse(head)
  if (fields.reduce((size, [name, value]) => size + name.length + value.length, 0) >= maxSize) throw headersTooLarge()
  return [statusCode, headersOf(fields)]
}

function headersOf(fields: Field[]): ResponseHeaders {
  const lists = new Map<string, string[]>()
  for (const [name, value] of fields) lists.set(name, [...(lists.get(name) ?? []), value])
  return joinRepeated(Object.fromEntries(lists))
}

/** Gives headers the shape that node:http and node:http2 give theirs. */
export function joinRepeated(headers: Record<string, string | string[] | undefined>): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name]!
    if (name === 'set-cookie') headers[name] = [value].flat()
    else if (typeof value !== 'string') headers[name] = SINGLE_VALUED.has(name) ? value[0] : value.join(', ')
  }
  return headers
}

export function notHttp(cause?: Error): ShotgunError {
  const message = 'The server sent something that is not an HTTP/1.1 response; check the port, scheme and protocols'
  return new ShotgunError('protocol', message, { cause })
}

export function headersTooLarge(): ShotgunError {
  return new ShotgunError(
    'too_large',
    "The response headers are too large; raise Node's --max-http-header-size to take them",
  )
}

function badFraming(problem: string): ShotgunError {
  return new ShotgunError('protocol', `The response has ${problem}`)
}
