// How an id gets into the Last-Event-ID header through `fetch`. By the standard a header's characters are sent as single
// bytes, so UTF-8 is spelled out. WebKit and workerd encode them themselves, and WebKit refuses any beyond Latin-1.
import { ShotgunError } from '../errors.js'
import { isFieldValue } from '../http/headers.js'
import { fromByteString, toByteString } from '../util/bytes.js'
import { browser, inWebKit } from '../util/globals.js'

const encodesHeaders = (): boolean => inWebKit() || browser.navigator?.userAgent === 'Cloudflare-Workers'

export function idForFetch(id: string): string {
  if (!encodesHeaders()) return toByteString(id)
  if (!inWebKit() || isFieldValue(id)) return id
  const problem = "WebKit's fetch cannot put a character beyond Latin-1 in Last-Event-ID"
  throw new ShotgunError('invalid_data', `The stream cannot resume: ${problem}; set idParam`)
}

export function idFromFetch(header: string): string {
  return encodesHeaders() ? header : fromByteString(header)
}
