import { LAST_EVENT_ID } from '../../http/headers.js'
import { contentTypeOf } from '../../http/response-headers.js'
import { withParameter } from '../../http/target.js'
import { ID_RULES, type IdRules } from '../../http/transport.js'
import { baseUrl } from '../../util/globals.js'
import { idForFetch, idFromFetch } from '../last-event-id.js'
import { VERSION } from './messages.js'
import type { Tab } from './tab.js'

/** One tab's request for a feed, which can be sent again from a later id. */
export class FeedRequest {
  /** The same in every tab that is to share it. It names the lock and the channels. */
  readonly key: string
  readonly firstId: string
  readonly idOf: IdRules['idOf']
  readonly #url: string
  readonly #init: RequestInit
  readonly #idParam: string | undefined

  constructor(name: string, href: string, init: RequestInit & { [ID_RULES]?: IdRules }) {
    const { idParam, idOf } = init[ID_RULES] ?? {}
    const { origin, pathname, search, searchParams } = new URL(href, baseUrl())
    const url = (this.#url = origin + pathname + search)
    this.key = `shotgun-sse ${VERSION} ${JSON.stringify([name, idParam ? withParameter(url, idParam, undefined) : url])}`
    this.firstId = idParam
      ? (searchParams.get(idParam) ?? '')
      : idFromFetch(new Headers(init.headers).get(LAST_EVENT_ID) ?? '')
    this.idOf = idOf
    this.#init = init
    this.#idParam = idParam
  }

  async send(tab: Tab, id: string, signal: AbortSignal): Promise<Response> {
    if (id === this.firstId) return tab.fetch(this.#url, { ...this.#init, signal })
    if (this.#idParam) return tab.fetch(withParameter(this.#url, this.#idParam, id), { ...this.#init, signal })
    const headers = new Headers(this.#init.headers)
    headers.set(LAST_EVENT_ID, idForFetch(id))
    return tab.fetch(this.#url, { ...this.#init, headers, signal })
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
