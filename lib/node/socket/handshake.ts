import type { ClientRequest, IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { ShotgunError, toError } from '../../errors.js'
import { Call } from '../../http/call.js'
import type { Context } from '../../http/context.js'
import { Refusal, statusVerdict } from '../../http/refusal.js'
import { buildRequest, describeRequest, type HeadOptions, type Request } from '../../http/request.js'
import type { Dialler, Route } from '../dial/dialler.js'
import type { LinkSettings } from '../link.js'

/** What a socket of its own needs of its connection. */
export interface SocketContext extends Context {
  readonly dialler: Dialler
  readonly route: Route
  readonly settings: LinkSettings & { closingTimeout: number }
}

/** An HTTP/1.1 request to switch protocols, on a socket dialled for it. */
export class Handshake<T> {
  readonly call: Call<T>
  readonly #context: SocketContext
  readonly #dialling = new AbortController()
  #request: Request
  #socket: Socket | undefined
  #refusal: Refusal | undefined

  constructor(context: SocketContext, path: string, options: HeadOptions) {
    const request = (this.#request = buildRequest(context, 'GET', path, options))
    this.#context = context
    this.call = new Call(
      context,
      options,
      () => describeRequest(request),
      (failed) => {
        this.#refusal?.cancel()
        if (!failed) return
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
    const { path, headers } = this.#request
    const spell = this.#context.settings.transformHeaderName
    outgoing.path = path
    for (const [key, [name, value]] of headers) {
      if (key === 'host' || !outgoing.hasHeader(key)) outgoing.setHeader(name, value)
    }
    for (const name of spell ? outgoing.getRawHeaderNames() : []) {
      const value = outgoing.getHeader(name)!
      if (name.toLowerCase() !== spell!(name).toLowerCase()) outgoing.removeHeader(name)
      outgoing.setHeader(spell!(name), value)
    }
    outgoing.prependListener('upgrade', ({ headers }) => this.#context.cookies?.store(this.#request, headers))
    outgoing.on('response', (response) => this.#refuse(response))
    outgoing.on('error', (error) => this.fail(error))
    outgoing.end()
  }

  fail(cause: NodeJS.ErrnoException): void {
    if (this.#refusal) return this.#refusal.finish()
    const lost = cause.code === 'ECONNRESET' || cause.code === 'EPIPE'
    const message = `The upgrade of ${describeRequest(this.#request)} failed: ${cause.message}`
    this.call.reject(new ShotgunError(lost ? 'dropped' : 'protocol', message, { cause }))
  }

  async #dial(): Promise<Socket> {
    const { cookies, dialler, route } = this.#context
    if (cookies) this.#request = { ...this.#request, headers: await cookies.headersFor(this.#request) }
    this.#dialling.signal.throwIfAborted()
    return dialler.dial(route, ['http/1.1'], (socket) => socket, this.#dialling.signal)
  }

  #refuse(response: IncomingMessage): void {
    const { statusCode = 0, headers } = response
    this.#context.cookies?.store(this.#request, headers)
    const verdict = statusVerdict(this.#request, statusCode, headers)
    const refusal = (this.#refusal = new Refusal(verdict, statusCode, headers, (error) => this.call.reject(error)))
    response.on('data', (chunk: Buffer) => refusal.add([chunk]))
    response.on('error', () => refusal.finish()).on('end', () => refusal.finish())
  }
}
