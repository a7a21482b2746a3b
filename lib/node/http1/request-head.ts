/** The parts of HTTP/1.1 that undici leaves out, supplied at the socket. */
import type { Socket } from 'node:net'
import type { LinkSettings, WireRequest } from '../link.js'

/** The head of a request that undici cannot write, or `undefined` where it can. */
export function customHead(
  { method, path, headers, body }: WireRequest,
  spell: LinkSettings['transformHeaderName'],
): string | undefined {
  // undici holds back the head of a streamed body until the first chunk, which may depend on the response.
  const streamed = body !== undefined && !Buffer.isBuffer(body)
  if (!streamed && !spell && path !== '*' && !headers.has('expect')) return undefined

  const lines = [...headers.values()]
  if (streamed && !headers.has('content-length')) lines.push(['Transfer-Encoding', 'chunked'])
  const fields = lines.map(([name, value]) => `${spell ? spell(name) : name}: ${value}\r\n`)
  return `${method} ${path} HTTP/1.1\r\n${fields.join('')}\r\n`
}

/** Writes `head` in place of the next thing written, which is undici's own head. */
export function replaceHead(socket: Socket, head: string): void {
  socket.write = () => {
    Reflect.deleteProperty(socket, 'write')
    return socket.write(head, 'latin1')
  }
}

/** Lets `edit` see, and replace, each read before it reaches the socket's buffer. */
export function tapReads(socket: Socket, edit: (read: Buffer) => Buffer): void {
  const push = socket.push.bind(socket)
  socket.push = (read: Buffer | null) => push(read && edit(read))
}

/** An unassigned status that stands for 100, on which undici would close the socket. */
export const MASKED_CONTINUE = 109

const STATUS_END = 'HTTP/1.1 100'.length
const LF = 0x0a
const CR = 0x0d
const ZERO = 0x30

/** Follows the heads of a response, and turns each status 100 into `MASKED_CONTINUE`, in place. */
export class ContinueMask {
  #offset = 0
  #status = 0
  #lineIsEmpty = false

  /** Returns where the body begins, once the final head has ended. */
  apply(chunk: Buffer): number | undefined {
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index]!
      if (++this.#offset <= STATUS_END) {
        if (this.#offset > STATUS_END - 3) this.#status = this.#status * 10 + byte - ZERO
        if (this.#offset === STATUS_END && this.#status === 100) chunk[index] = ZERO + (MASKED_CONTINUE % 10)
      } else if (byte === LF && this.#lineIsEmpty) {
        if (this.#status >= 200) return index + 1
        this.#offset = this.#status = 0
        this.#lineIsEmpty = false
      } else if (byte !== CR) {
        this.#lineIsEmpty = byte === LF
      }
    }
    return undefined
  }
}
