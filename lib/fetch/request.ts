import { idForFetch } from '../browser/last-event-id.js'
import { invalid, type ShotgunError } from '../errors.js'
import { LAST_EVENT_ID, SET_BY_FETCH } from '../http/headers.js'
import type { Request } from '../http/request.js'
import { StreamedBody } from '../http/streamed-body.js'
import { fromByteString, withOwnMemory } from '../util/bytes.js'
import { inBrowser } from '../util/globals.js'

export const CANNOT_STREAM = 'fetch cannot stream a request body here; give a string, bytes or a Blob'

/** What to call `fetch` with. `onBodyFailed` hears what `fetch` would only report as its own failure. */
export function requestInit(
  { method, path, headers, body }: Request,
  onBodyFailed: (error: ShotgunError) => void,
): RequestInit {
  if (path === '*' || /^TRAC[EK]$/.test(method) || (body && (method === 'GET' || method === 'HEAD'))) {
    throw invalid(`fetch cannot send this ${method} request`)
  }
  if (body instanceof StreamedBody && !canStreamBodies()) throw invalid(CANNOT_STREAM)
  const fields: Record<string, string> = {}
  for (const [key, [, value]] of headers) {
    if (!SET_BY_FETCH.test(key)) fields[key] = key === LAST_EVENT_ID ? idForFetch(fromByteString(value)) : value
  }
  const init = {
    method,
    headers: fields,
    // Unlike a Cache-Control header, this calls for no CORS preflight.
    cache: 'no-store',
    // A browser hides a redirect that it does not follow. Elsewhere our own rules apply, which protect more headers.
    redirect: inBrowser() ? 'follow' : 'manual',
    ...(body instanceof StreamedBody
      ? { body: readableOf(body, onBodyFailed), duplex: 'half' }
      : { body: ArrayBuffer.isView(body) ? withOwnMemory(body) : body }),
  }
  return init as RequestInit
}

/** Firefox would send the text "[object ReadableStream]". A browser that can stream one asks for `duplex`. */
function canStreamBodies(): boolean {
  const { Request, ReadableStream } = globalThis as Partial<typeof globalThis>
  if (!ReadableStream || !Request) return ReadableStream !== undefined
  let asked = false
  const init = {
    method: 'POST',
    body: new ReadableStream(),
    get duplex() {
      asked = true
      return 'half'
    },
  }
  try {
    return !new Request('http://127.0.0.1/', init as RequestInit).headers.has('content-type') && (asked || !inBrowser())
  } catch {
    return false
  }
}

function readableOf(body: StreamedBody, onFailed: (error: ShotgunError) => void): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    try {
      let chunk = await body.read()
      while (chunk?.length === 0) chunk = await body.read()
      if (chunk) controller.enqueue(withOwnMemory(chunk))
      else controller.close()
    } catch (error) {
      onFailed(error as ShotgunError)
      throw error
    }
  }
  return new ReadableStream({ pull, cancel: () => body.discard() }, { highWaterMark: 0 })
}
