import { setHeader } from '../http/headers.js'
import { expectsBody, type NewRequest } from '../http/request.js'
import { lengthMismatch, StreamedBody } from '../http/streamed-body.js'

/** Does for a new request what `fetch` would: encodes a form, and gives the length where it is known. */
export function frameBody(request: NewRequest): void {
  const { method, headers } = request
  if (request.body instanceof StreamedBody) return
  // The first use of FormData makes Node load the whole of its fetch.
  if (request.body && !Buffer.isBuffer(request.body) && request.body instanceof FormData) {
    const [encoded, type] = multipart(request.body)
    request.body = encoded
    if (!headers.has('content-type')) setHeader(headers, 'Content-Type', type)
  }
  const body = request.body
  const length = body ? ('size' in body ? body.size : body.length) : 0
  const declared = headers.get('content-length')?.[1]
  if (length !== Number(declared ?? length)) throw lengthMismatch()
  if (declared === undefined && (length > 0 || expectsBody(method))) setHeader(headers, 'Content-Length', `${length}`)
}

/** As the HTML standard encodes a form. A `Response` could do it, but tells no length and reads every file at once. */
function multipart(form: FormData): [Blob, string] {
  const boundary = `shotgun-${crypto.getRandomValues(new Uint32Array(4)).join('')}`
  const withCRLF = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n')
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`
  const parts: (string | Blob)[] = []
  form.forEach((value, name) => {
    parts.push(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCRLF(name))}`)
    if (typeof value === 'string') return parts.push(`\r\n\r\n${withCRLF(value)}\r\n`)
    const type = value.type || 'application/octet-stream'
    parts.push(`; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n')
  })
  return [new Blob([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`]
}
