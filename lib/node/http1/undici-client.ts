import { channel } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Dispatcher } from 'undici'
// undici's index takes twice as long to load, and replaces the dispatcher behind the application's own fetch().
import Client from 'undici/lib/dispatcher/client.js'
import type { Request } from '../../http/request.js'
import { noop } from '../../util/async.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { smallBody } from './request-head.js'

export type { Client }

const heads = channel('undici:request:headers')

/** Whether something, such as OpenTelemetry, wants to hear from undici of each response as it begins. */
export function isInstrumented(): boolean {
  return heads.hasSubscribers
}

/** An undici client for one socket. `connect` is asked for it once, and must not answer at once, or undici stalls. */
export function createClient(origin: string, connect: (use: (socket: Duplex) => void) => void): Client {
  return new Client(origin, {
    // undici's timers are a second coarse, and would end a quiet stream. Ours do the job.
    headersTimeout: 0,
    bodyTimeout: 0,
    // The pool retires idle sockets, unless the server's Keep-Alive header says to do so sooner.
    keepAliveTimeout: LONGEST_DELAY,
    keepAliveTimeoutThreshold: 1000,
    // undici calls `unref` on the timer of a socket that it keeps alive. With 0 it keeps none.
    pipelining: timersAreNumbers() ? 0 : 1,
    connect: (_, callback) => connect((socket) => callback(null, socket as Socket)),
  })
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

/** As they are in Electron's pages and in jsdom. */
function timersAreNumbers(): boolean {
  const timer: unknown = setTimeout(noop)
  clearTimeout(timer as number)
  return typeof timer === 'number'
}
