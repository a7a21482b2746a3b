import { LAST_EVENT_ID } from '../../http/headers.js'
import { contentTypeOf } from '../../http/response-headers.js'
import { withParameter } from '../../http/target.js'
import { baseUrl } from '../../util/globals.js'
import { idFromFetch } from '../last-event-id.js'
import { VERSION } from './messages.js'

/** `key` is the same in every tab that is to share a request, and names the locks and channels. `id` is what it resumes from. */
export function identify(name: string, href: string, init: RequestInit, idParam?: string): { key: string; id: string } {
  const { origin, pathname, search, searchParams } = new URL(href, baseUrl())
  const url = origin + pathname + search
  return {
    key: `shotgun-sse ${VERSION} ${JSON.stringify([name, idParam ? withParameter(url, idParam, undefined) : url])}`,
    id: idParam ? (searchParams.get(idParam) ?? '') : idFromFetch(new Headers(init.headers).get(LAST_EVENT_ID) ?? ''),
  }
}

export function asksForEvents({ method = 'GET', body, headers }: RequestInit): boolean {
  return (
    method.toUpperCase() === 'GET' &&
    body == null &&
    /text\/event-stream/i.test(new Headers(headers).get('accept') ?? '')
  )
}

export function isEventStream({ status, headers, body }: Response): boolean {
  const type = contentTypeOf({ 'content-type': headers.get('content-type') ?? undefined })
  return status === 200 && body !== null && (type === 'text/event-stream' || type === '')
}
