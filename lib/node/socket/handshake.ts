import type { ClientRequest, IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { messageOf, ShotgunError, toError } from '../../errors.js'
import { CancellableCall } from '../../http/cancellable-call.js'
import type { Context } from '../../http/context.js'
import { Refusal, statusProblem } from '../../http/refusal.js'
import { buildRequest, describeRequest, type HeadOptions, type Request } from '../../http/request.js'
import { fieldsOfRaw, toResponseHeaders } from '../../http/response-headers.js'
import { debug } from '../debug.js'
import { spelled } from '../http1/request-head.js'
import type { Cookies } from '../cookies.js'
import { reasonOf } from '../dial/tls.js'
import type { Settings } from '../options.js'
import type { SocketTransport } from '../transport/socket-transport.js'

/** What a socket of its own needs of its connection. */
export interface SocketContext extends Context {
  readonly sockets: SocketTransport
  readonly cookies: Cookies | undefined
  readonly settings: Settings
}

/** An HTTP/1.1 request to switch protocols, on a socket dialled for it. */
export class Handshake<T> {
  readonly call: CancellableCall<T>
  readonly #context: SocketContext
  readonly #dialling = new AbortController()
  #request: Request
  #socket: Socket | undefined
  #refusal: Refusal | undefined

  constructor(context: SocketContext, path: string, options: HeadOptions) {
    const request = (this.#request = buildRequest(context, 'GET', path, options))
    if (debug.enabled) debug('%s', `request ${describeRequest(request)} (upgrade)`)
    this.#context = context
    this.call = new CancellableCall(
      context,
      options,
      () => describeRequest(request),
      (error) => {
        this.#refusal?.cancel()
        if (!error) return
        this.#dialling.abort()
        this.#socket?.destroy()
      },
    )
  }

  /** `begin` makes a request on the socket, passes it to `send`, and resolves the call if it is accepted. */
  run(begin: (socket: Socket) => void): Promise<T> {
    this.#dial()
      .then((socket) => (this.call.settled ? void socket.destroy() : begin((this.#socket = socket))))
      .catch((error) => this.call.reject(toError(error)))
    return this.call.promise
  }

  /** Adds the path and our headers to those that the protocol has set, and sends the request. */
  send(outgoing: ClientRequest): void {
    outgoing.prependListener('upgrade', ({ headers }) => this.#context.cookies?.store(this.#request, headers))
    outgoing.on('response', (response) => this.#refuse(response))
    outgoing.on('error', (error) => this.fail(error))
    try {
      this.#setHead(outgoing)
      outgoing.end()
    } catch (cause) {
      this.call.reject(
        new ShotgunError('invalid_argument', `The request cannot be sent: ${messageOf(cause)}`, { cause }),
      )
    }
  }

  fail(error: NodeJS.ErrnoException): void {
    if (this.#refusal) return this.#refusal.finish()
    const { code } = error
    const lost = code === 'ECONNRESET' || code === 'EPIPE'
    const message = `The upgrade of ${describeRequest(this.#request)} failed: ${reasonOf(error)}`
    // Without the parser's copy of the bytes, which may echo the request.
    const cause = 'rawPacket' in error ? Object.assign(new Error(error.message), { code }) : error
    this.call.reject(new ShotgunError(lost ? 'dropped' : 'protocol', message, { cause }))
  }

  #setHead(outgoing: ClientRequest): void {
    const { path, headers } = this.#request
    const spell = this.#context.settings.transformHeaderName
    outgoing.path = path
    for (const [key, [name, value]] of headers) {
      if (key === 'host' || !outgoing.hasHeader(key)) outgoing.setHeader(name, value)
    }
    for (const name of spell ? outgoing.getRawHeaderNames() : []) {
      const value = outgoing.getHeader(name)!
      const spelling = spelled(name, spell!)
      if (name.toLowerCase() !== spelling.toLowerCase()) outgoing.removeHeader(name)
      outgoing.setHeader(spelling, value)
    }
  }

  async #dial(): Promise<Socket> {
    const { cookies, sockets } = this.#context
    if (cookies) this.#request = { ...this.#request, headers: await cookies.headersFor(this.#request) }
    this.#dialling.signal.throwIfAborted()
    return sockets.socketFactory.dial(
      sockets.home.route,
      { alpn: ['http/1.1'] },
      ({ socket }) => socket,
      this.#dialling.signal,
    )
  }

  #refuse(response: IncomingMessage): void {
    const { statusCode = 0 } = response
    const headers = toResponseHeaders(fieldsOfRaw(response.rawHeaders))
    this.#context.cookies?.store(this.#request, headers)
    const [name, problem] = [describeRequest(this.#request), statusProblem(statusCode, headers)]
    const refusal = (this.#refusal = new Refusal(name, problem, { statusCode, headers }, (error) =>
      this.call.reject(error),
    ))
    response.on('data', (chunk: Buffer) => refusal.add([chunk]))
    response.on('error', () => refusal.finish()).on('end', () => refusal.finish())
  }
}
