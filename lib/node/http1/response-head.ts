// Reads the heads of a response, as curl would. It never looks at a body.
import type { ResponseHeaders } from '#runtime'
import { ShotgunError } from '../../errors.js'
import { isToken, trimField } from '../../http/headers.js'
import type { Request } from '../../http/request.js'
import { splitList, toResponseHeaders, type Field } from '../../http/response-headers.js'

const LF = 0x0a
const CR = 0x0d
const START = 'HTTP/1.'
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?!\S)/
const NOT_PRINTABLE = /[^\t -~\x80-\xff]/g
/** The letters that a header starts with if it says how to read the body. */
const FRAMING_NAME = /^(transferencoding|contentlength|contentencoding)/

export interface FinalHead {
  statusCode: number
  headers: ResponseHeaders
  /** The same head, in the strict form that undici takes. */
  text: string
  /** The rest of the read, untouched. */
  body: Buffer
  /** Of the body. With `Infinity` it ends when the socket does. */
  length: number | 'chunked'
  /** Whether the socket may carry another request afterwards. */
  persists: boolean
}

/** What the reading of a response depends on. */
type Asked = Pick<Request, 'method' | 'headers'>

export class HeadReader {
  /** Whether any part of a head has come. */
  begun = false
  readonly #request: Asked
  readonly #maxSize: number
  readonly #onInformational: (statusCode: number, headers: ResponseHeaders) => void
  #lines: string[] = []
  #openLine = ''
  #size = 0

  /** `maxSize` limits the names and values of a head, as in Node. With all around them it may be twice that. */
  constructor(
    maxSize: number,
    onInformational: (statusCode: number, headers: ResponseHeaders) => void,
    request: Asked = { method: 'GET', headers: new Map() },
  ) {
    this.#request = request
    this.#maxSize = maxSize
    this.#onInformational = onInformational
  }

  /** Takes each read up to the one in which the final head ends. Throws a `ShotgunError` at what is no response. */
  read(bytes: Buffer): FinalHead | undefined {
    for (let at = 0; ;) {
      while (this.#size === 0 && (bytes[at] === CR || bytes[at] === LF)) at++
      if (at === bytes.length) return undefined
      const end = bytes.indexOf(LF, at) + 1 || bytes.length
      const lines = this.#add(bytes.toString('latin1', at, end))
      at = end
      if (!lines) continue

      const [version, statusCode] = readStatusLine(lines[0]!)
      const fields = readFields(lines)
      const size = fields.reduce((sum, [name, value]) => sum + name.length + value.length, 0)
      if (size >= this.#maxSize) throw headersTooLarge()
      if (statusCode >= 200) return finalHead(this.#request, version, statusCode, fields, bytes.subarray(at))
      this.#onInformational(statusCode, toResponseHeaders(fields))
    }
  }

  /** Takes a line or part of one, and returns the lines of a head once it is whole. */
  #add(text: string): string[] | undefined {
    const line = this.#openLine + text
    this.begun = true
    if (this.#size < START.length && !START.startsWith(line.slice(0, START.length))) throw notHttp()
    this.#size += text.length
    if (this.#size > 2 * this.#maxSize) throw headersTooLarge()
    this.#openLine = text.endsWith('\n') ? '' : line
    if (this.#openLine) return undefined
    if (line !== '\n' && line !== '\r\n') return void this.#lines.push(line.slice(0, line.endsWith('\r\n') ? -2 : -1))
    this.#size = 0
    return this.#lines.splice(0)
  }
}

function readStatusLine(line: string): [version: string, statusCode: number] {
  const [, minor, status] = STATUS_LINE.exec(line) ?? []
  if (!status || status === '101') throw notHttp()
  return [minor === '0' ? '1.0' : '1.1', Number(status)]
}

/** A folded line is joined to the one before, and one that is no field is left out. The first is the status line. */
export function readFields(lines: string[]): Field[] {
  const fields: Field[] = []
  /** The field that a folded line would belong to. */
  let open: Field | undefined
  for (const [index, line] of lines.entries()) {
    const colon = line.indexOf(':')
    const name = line.slice(0, Math.max(colon, 0)).trimEnd().toLowerCase()
    const isField = index > 0 && isToken(name)
    const isFold = open !== undefined && /^[ \t]/.test(line)
    // A fold without a colon may just name such a header, as one of Vary does.
    refuseHiddenFraming(line.split('\r').slice(isField || (isFold && colon === -1) ? 1 : 0))
    if (isField) fields.push((open = [name, line.slice(colon + 1)]))
    else if (isFold) open![1] += ` ${trimField(line)}`
    else open = undefined
  }
  return fields.map(([name, value]) => [name, trimField(value.replace(NOT_PRINTABLE, ' '))])
}

/** To pass over such a header would leave chunk sizes or compressed bytes in the body. */
function refuseHiddenFraming(texts: string[]): void {
  if (texts.some((text) => FRAMING_NAME.test(text.toLowerCase().replace(/[^a-z]/g, '')))) {
    throw badFraming('a framing header that cannot be read')
  }
}

/** By RFC 9112, 6.3 and 9.3. */
function finalHead(request: Asked, version: string, statusCode: number, fields: Field[], body: Buffer): FinalHead {
  const headers = toResponseHeaders(fields)
  const lengths = splitList(headers['content-length'])
  const codings = splitList(headers['transfer-encoding']).filter((coding) => coding !== 'identity' && coding !== '')
  const hasBody = request.method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
  const length = !hasBody ? 0 : codings.length > 0 ? undoCodings(request, codings, headers) : readLength(lengths)

  // Where the server may be wrong about the end of this response, one after it could not be trusted.
  const namesBody = codings.length > 0 || lengths.some((each) => each !== '0')
  const isFramedTwice = hasBody && 'transfer-encoding' in headers && lengths.length > 0
  const inDoubt =
    isFramedTwice || (statusCode === 204 && namesBody) || (version === '1.0' && 'transfer-encoding' in headers)
  const answered = splitList(headers.connection)
  const asked = splitList(request.headers.get('connection')?.[1])
  const closes = answered.includes('close') || asked.includes('close')
  const staysOpen = !closes && (version === '1.1' || answered.includes('keep-alive'))

  const strict = fields.filter(([name]) => name !== 'content-length' && name !== 'transfer-encoding')
  if (length === 'chunked') strict.push(['transfer-encoding', 'chunked'])
  else if (length !== Infinity) strict.push(['content-length', String(length)])
  const text = [`HTTP/${version} ${statusCode} `, ...strict.map(([name, value]) => `${name}: ${value}`), '\r\n']
  return { statusCode, headers, text: text.join('\r\n'), body, length, persists: staysOpen && !inDoubt }
}

function readLength(lengths: string[]): number {
  if (lengths.length === 0) return Infinity
  if (lengths.every((each) => /^0*\d{1,15}$/.test(each) && Number(each) === Number(lengths[0])))
    return Number(lengths[0])
  throw badFraming('a Content-Length that is not one number')
}

/** A compression that the request has offered in `TE` is left to be undone as a content coding is. */
function undoCodings(request: Asked, codings: string[], headers: ResponseHeaders): number | 'chunked' {
  const isChunked = codings.at(-1) === 'chunked'
  const others = codings.filter((coding) => !(isChunked && coding === 'chunked'))
  const offered = splitList(request.headers.get('te')?.[1]).map((coding) => trimField(coding.split(';')[0]!))
  if (others.some((coding) => !/^((x-)?gzip|deflate)$/.test(coding) || !offered.includes(coding.replace('x-', '')))) {
    throw badFraming('a Transfer-Encoding other than chunked, or than the gzip or deflate that TE has offered')
  }
  if (others.length > 0) headers['content-encoding'] = [...splitList(headers['content-encoding']), ...others].join(', ')
  return isChunked ? 'chunked' : Infinity
}

export function notHttp(): ShotgunError {
  const message = 'The server sent something that is not an HTTP/1.1 response; check the port, scheme and protocols'
  return new ShotgunError('protocol', message)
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
