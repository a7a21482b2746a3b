import { channel } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import type { Dispatcher } from 'undici'
import symbols from 'undici/lib/core/symbols.js'
// undici's index takes twice as long to load, and replaces the dispatcher behind the application's own fetch().
import Client from 'undici/lib/dispatcher/client.js'
import type { Request } from '../../http/request.js'
import { noop } from '../../util/async.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { smallBody } from './request-head.js'

export type { Client }

interface ClientInternals {
  [symbols.kConnector]: unknown
  [symbols.kQueue]: (UndiciRequest | null)[]
  [symbols.kRunningIdx]: number
}

interface UndiciRequest {
  headers: string[]
  aborted: boolean
  completed: boolean
  onError(): void
}

const NO_OPTIONS = {}
const completions = channel('undici:request:trailers')
const heads = channel('undici:request:headers')

/** Whether something, such as OpenTelemetry, wants to hear from undici of each response as it begins. */
export function isInstrumented(): boolean {
  return heads.hasSubscribers
}

/** An undici client for one socket. `connect` is asked for it once, and must not answer at once, or undici stalls. */
export function createClient(origin: URL, connect: (use: (error: null, socket: Socket) => void) => void): Client {
  return new Client(origin, {
    // undici's timers are a second coarse, and would end a quiet stream. Ours do the job.
    headersTimeout: 0,
    bodyTimeout: 0,
    // The pool retires idle sockets, unless the server's Keep-Alive header says to do so sooner.
    keepAliveTimeout: LONGEST_DELAY,
    keepAliveTimeoutThreshold: 1000,
    connect: (_, use) => connect(use),
    // Or each client would make its own empty objects.
    webSocket: NO_OPTIONS,
    eventSource: NO_OPTIONS,
  })
}

/** Drops what a client no longer needs once it has its socket. It is a kilobyte, which thousands of idle feeds would keep. */
export function trimClient(client: Client, socket: Socket): void {
  const internals = client as unknown as ClientInternals
  internals[symbols.kConnector] = noop
  // A list for handing the socket over on an upgrade, which never goes through undici.
  Object.assign(socket, { [symbols.kListeners]: null })
  // An array that has been pushed to has room for 16 more, and a copy has none.
  internals[symbols.kQueue] = internals[symbols.kQueue].slice()
  for (const request of internals[symbols.kQueue]) if (request) request.headers = request.headers.slice()
}

/** The request as undici is to know it: as true as it will take, since instrumentation reads it from there. */
export function dispatchOptions(
  request: Request,
  servername: string,
): Dispatcher.DispatchOptions & { servername: string } {
  const { origin, method, path } = request
  const body = smallBody(request)
  const headers: string[] = []
  for (const [key, [name, value]] of request.headers) {
    if (key !== 'expect' && (key !== 'content-length' || body || !request.body)) headers.push(name, value)
  }
  // With a server name that followed the Host header, undici would close the socket when that changed.
  return { origin, method, path: path === '*' ? '/' : path, headers, body, servername }
}

/** Tells instrumentation that the running response has ended. Closing its socket would be reported as a failure. */
export function reportLeft(client: Client): void {
  if (!completions.hasSubscribers) return
  const internals = client as unknown as ClientInternals
  const request = internals[symbols.kQueue][internals[symbols.kRunningIdx]]
  if (!request || request.completed || request.aborted) return
  request.onError = () => (request.aborted = true)
  completions.publish({ request, trailers: [] })
}
