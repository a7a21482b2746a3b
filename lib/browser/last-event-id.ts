// How an id gets into the Last-Event-ID header through `fetch`. Elsewhere a header's characters are sent as single bytes,
// so UTF-8 is spelled out. WebKit encodes them itself, and refuses any beyond Latin-1.
import { ShotgunError } from '../errors.js'
import { isFieldValue } from '../http/headers.js'
import { fromByteString, toByteString } from '../util/bytes.js'
import { browser } from '../util/globals.js'

/** Nothing shows this short of sending a request. Other engines name WebKit 537. */
function inWebKit(): boolean {
  return /AppleWebKit\/6/.test(browser.navigator?.userAgent ?? '')
}

export function idForFetch(id: string): string {
  if (!inWebKit()) return toByteString(id)
  if (isFieldValue(id)) return id
  const problem = "WebKit's fetch cannot put a character beyond Latin-1 in Last-Event-ID"
  throw new ShotgunError('invalid_data', `The stream cannot resume: ${problem}; set idParam`)
}

export function idFromFetch(header: string): string {
  return inWebKit() ? header : fromByteString(header)
}
