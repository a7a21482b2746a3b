import { inBrowser } from '../browser/page.js'
import { invalid, type ShotgunError } from '../errors.js'
import type { Request } from '../http/request.js'
import { StreamedBody } from '../http/streamed-body.js'

/** `fetch` sets these itself, and refuses or ignores ours. */
const SET_BY_FETCH = /^(host|connection|content-length|expect)$/

/** What to call `fetch` with. `onBodyFailed` hears what `fetch` would only report as its own failure. */
export function requestInit(
  { method, path, headers, body }: Request,
  onBodyFailed: (error: ShotgunError) => void,
): RequestInit {
  if (path === '*' || /^TRAC[EK]$/.test(method) || (body && (method === 'GET' || method === 'HEAD'))) {
    throw invalid(`fetch cannot send this ${method} request`)
  }
  const fields = [...headers].filter(([key]) => !SET_BY_FETCH.test(key))
  const init = {
    method,
    headers: Object.fromEntries(fields.map(([key, [, value]]) => [key, value])),
    // Unlike a Cache-Control header, this calls for no CORS preflight.
    cache: 'no-store',
    // A browser hides a redirect that it does not follow. Elsewhere our own rules apply, which protect more headers.
    redirect: inBrowser() ? 'follow' : 'manual',
    ...(body instanceof StreamedBody ? { body: readableOf(body, onBodyFailed), duplex: 'half' } : { body }),
  }
  return init as RequestInit
}

function readableOf(body: StreamedBody, onFailed: (error: ShotgunError) => void): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    try {
      let chunk = await body.read()
      while (chunk?.length === 0) chunk = await body.read()
      if (chunk) controller.enqueue(chunk)
      else controller.close()
    } catch (error) {
      onFailed(error as ShotgunError)
      throw error
    }
  }
  return new ReadableStream({ pull, cancel: () => body.discard() }, { highWaterMark: 0 })
}
