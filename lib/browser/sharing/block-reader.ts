import { hasCode } from '../../errors.js'
import type { StreamState } from '../../http/transport.js'
import { DEFAULT_EVENT_NAME, readBlock } from '../../sse/fields.js'
import { DEFAULT_MAX_EVENT_SIZE, Framer } from '../../sse/framer.js'
import { toBytes } from '../../util/bytes.js'
import type { Ending, Head, Position } from './messages.js'

/** A whole block, and the position after it. */
export interface Block {
  text: string
  position: Position
  /** Whether it has an id of its own. */
  hasId: boolean
}

export interface Read {
  blocks: Block[]
  ending?: Ending | undefined
}

/** Reads an event stream as whole blocks, each with its place in the feed. */
export class BlockReader {
  readonly head: Head
  readonly #body: ReadableStreamDefaultReader<Uint8Array>
  readonly #idOf: StreamState['idOf']
  readonly #framer = new Framer(
    { onBlock: (text) => this.#onBlock(text), onComment: (text) => this.#add(`: ${text}\n\n`) },
    DEFAULT_MAX_EVENT_SIZE,
  )
  readonly #blocks: Block[] = []
  #position: Position

  constructor(response: Response, position: Position, idOf: StreamState['idOf']) {
    this.head = { url: response.url, headers: [], retry: undefined }
    response.headers.forEach((value, name) => this.head.headers.push([name, value]))
    this.#body = (response.body as ReadableStream<Uint8Array>).getReader()
    this.#position = position
    this.#idOf = idOf
  }

  /** Gives at least one block, or the ending. It does not reject. */
  async read(): Promise<Read> {
    let ending: Ending | undefined
    try {
      const { done, value } = await this.#body.read()
      if (done) ending = { kind: 'end', tail: this.#tail }
      else this.#framer.push([toBytes(value)])
    } catch (error) {
      ending = hasCode(error, 'too_large') ? { kind: 'too_large', tail: '' } : { kind: 'drop', tail: this.#tail }
    }
    // Any bytes are a sign of life, for `idleTimeout`.
    if (this.#blocks.length === 0 && !ending) this.#add('\n')
    return { blocks: this.#blocks.splice(0), ending }
  }

  get #tail(): string {
    return withoutComments(this.#framer.unfinished ?? '')
  }

  #onBlock(text: string): void {
    const { events, retry, name, id: idOfLine } = readBlock(text)
    const lastId = this.#position.id
    const id = (events[0] && this.#idInData({ ...events[0], id: idOfLine ?? lastId })) ?? idOfLine
    this.head.retry = retry ?? this.head.retry
    if (id !== undefined && id !== lastId) this.#position = { id, seen: 'the id', time: Date.now() }
    // With `emptyEvents` a name is enough to make an event.
    else if (events.length > 0 || name !== DEFAULT_EVENT_NAME)
      this.#position = { id: lastId, seen: 'more', time: Date.now() }
    this.#add(withoutComments(text), id !== undefined)
  }

  /** A throw is for the stream to report, when the event reaches it. */
  #idInData(event: Parameters<NonNullable<StreamState['idOf']>>[0]): string | undefined {
    try {
      const id = this.#idOf?.(event)
      return typeof id === 'string' && !id.includes('\0') ? id : undefined
    } catch {
      return undefined
    }
  }

  #add(text: string, hasId = false): void {
    this.#blocks.push({ text, position: this.#position, hasId })
  }
}

/** Each has been passed on as a block of its own, as soon as it came. */
function withoutComments(text: string): string {
  if (!text.startsWith(':') && !/[\r\n]:/.test(text)) return text
  return text
    .split(/\r\n?|\n/)
    .filter((line) => !line.startsWith(':'))
    .join('\n')
}
