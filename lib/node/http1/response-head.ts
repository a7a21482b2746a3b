// Reads the heads of a response, and mends what servers send and undici refuses. It never looks at a body.
import type { ResponseHeaders } from '#platform-types'
import { ShotgunError } from '../../errors.js'
import { isToken } from '../../http/headers.js'

type Field = [name: string, value: string]

/** A head that undici takes as it is: CRLF, plain fields, and a final status that may have a body. */
const CONVENTIONAL = /^HTTP\/1\.[01] (?![23]04)[2-9]\d\d [ -~]*\r\n(?:[\w-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/
const FRAMING = /^(?:content-length|transfer-encoding):.*/gim
const PLAIN_FRAMING = /^(?:content-length: *\d+|transfer-encoding: *chunked)$/i
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?!\S)/
const SINGLE_VALUED = new Set(['content-type', 'location', 'retry-after'])

export interface FinalHead {
  /** What to give undici: the head, and from `bodyStart` on the rest of the read, untouched. */
  bytes: Buffer
  bodyStart: number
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
      const lineEnd = bytes.indexOf('\n', at) + 1 || bytes.length
      const line = bytes.toString('latin1', at, lineEnd)
      const closes = /(^|\n)\r?\n$/.test(line.length > 2 ? '' : this.#text.slice(-2) + line)
      at = lineEnd
      this.#text += this.#text === '' ? line.replace(/^[\r\n]+/, '') : line
      if (this.#text === '') continue
      this.begun = true
      this.#check()
      if (!closes) continue

      const text = this.#text
      this.#text = ''
      if (text.length === at && isConventional(text)) return { bytes, bodyStart: at }
      const [version, statusCode, fields] = parse(text)
      if (statusCode === 101) throw notHttp()
      if (statusCode >= 200) return mend(version, statusCode, fields, bytes.subarray(at))
      this.#onInformational(statusCode, headersOf(fields))
    }
    return undefined
  }

  #check(): void {
    if (!'HTTP/1.'.startsWith(this.#text.slice(0, 7))) throw notHttp()
    if (this.#text.length > this.#maxSize) throw headersTooLarge()
  }
}

function isConventional(head: string): boolean {
  const framing = head.match(FRAMING) ?? []
  return CONVENTIONAL.test(head) && framing.length <= 1 && framing.every((line) => PLAIN_FRAMING.test(line))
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
    if (isToken(name)) fields.push([name, value.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '')])
  }
  return [minor === '0' ? '1.0' : '1.1', Number(status), fields]
}

function mend(version: string, statusCode: number, fields: Field[], rest: Buffer): FinalHead {
  const listed = (name: string): string[] =>
    fields.flatMap(([key, value]) => (key === name ? value.toLowerCase().split(/\s*,\s*/) : []))
  const lengths = [...new Set(listed('content-length'))]
  const codings = listed('transfer-encoding').filter((coding) => coding !== 'identity' && coding !== '')
  const bodiless = statusCode === 204 || statusCode === 304
  const mended = fields.filter(([name]) => name !== 'content-length' && name !== 'transfer-encoding')

  if (!bodiless && codings.length > 0) {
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
  return { bytes: Buffer.concat([head, rest]), bodyStart: head.length, namedLength: bodiless ? lengths[0] : undefined }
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
