import type { Bytes } from '#runtime'
import type { TextNotice } from '../notices.js'
import { decodeWindows } from '../sse/blocks.js'
import { DEFAULT_EVENT_NAME, readBlock, readBlocks, type Fields, type SseEvent } from '../sse/fields.js'
import { DEFAULT_MAX_EVENT_SIZE, eventTooLarge, Framer, type BlockSink } from '../sse/framer.js'
import { rawBlocks } from '../sse/raw-blocks.js'
import { bodyText, ByteBuffer, LONGEST_TEXT, withOwnMemory } from '../util/bytes.js'

/** How the body of a response is read: as it comes, as an event stream, or as one JSON text. */
export type BodyFormat = 'binary' | 'sse' | 'json'

/** A comment, a valid id or a valid retry. */
const NEEDS_NO_DATA = /^(:|(id(:[^\0]*)?|retry: ?\d+)?$)/
const NAME_LINE = /^event(:|$)/
const DATA_LINE = /^data(:|$)/

export interface BodySink {
  /**
   * `size` is the memory that it holds. `raw` is the text of an event's block, if that was asked for.
   * `idBefore` is the last event id before an event that has an `id:` line.
   */
  onItem(value: SseEvent | Bytes, raw: string | undefined, size: number, idBefore?: string): void
  /** A block without data has moved the id. */
  onId(id: string): void
  onText(notice: TextNotice): void
}

/** Makes items of the bodies of a stream's attempts, and keeps what outlives each. */
export class BodyParser implements BlockSink {
  lastEventId = ''
  /** The last `retry:` field. */
  retry: number | undefined
  readonly #sink: BodySink
  readonly #maxEventSize: number
  readonly #keepsRaw: boolean
  readonly #emptyEvents: boolean
  #framer: Framer | undefined
  #json: ByteBuffer | undefined

  constructor(sink: BodySink, keepsRaw: boolean, maxEventSize = DEFAULT_MAX_EVENT_SIZE, emptyEvents = false) {
    this.#emptyEvents = emptyEvents
    this.#sink = sink
    this.#keepsRaw = keepsRaw
    this.#maxEventSize = Math.min(maxEventSize, LONGEST_TEXT)
  }

  /** Throws a `ShotgunError` where the stream cannot go on. */
  read(chunks: Bytes[], format: BodyFormat): void {
    try {
      if (format === 'sse') (this.#framer ??= new Framer(this, this.#maxEventSize)).push(chunks)
      else if (format === 'binary')
        for (const chunk of chunks) this.#sink.onItem(withOwnMemory(chunk), undefined, chunk.length)
      else {
        ;(this.#json ??= new ByteBuffer()).append(chunks)
        if (this.#json.length > this.#maxEventSize) throw eventTooLarge(this.#maxEventSize)
      }
    } catch (error) {
      this.discardBody()
      throw error
    }
  }

  discardBody(): void {
    this.#framer = this.#json = undefined
  }

  /** The body is over, and is `whole` or was cut. `flush` takes a block that is still open for a closed one. */
  endBody(whole: boolean, flush?: boolean): void {
    const framer = this.#framer
    const json = this.#json && bodyText(this.#json.bytes)
    this.discardBody()
    if (whole && json) {
      return this.#sink.onItem({ event: DEFAULT_EVENT_NAME, data: json, id: this.lastEventId }, json, 2 * json.length)
    }
    if (whole && flush) return framer?.flush()
    const raw = json || framer?.unfinished
    // What is left then is at most a comment that lacks its line ending.
    if (raw === undefined) return framer?.flush()
    // A retry field counts once its line is whole, where the others need the block to be.
    const wholeLines = raw.slice(0, Math.max(raw.lastIndexOf('\n'), raw.lastIndexOf('\r')) + 1)
    if (wholeLines.includes('retry:')) this.retry = readBlock(`${wholeLines}\r\r`).retry ?? this.retry
    this.#sink.onText({ type: 'incomplete', raw })
  }

  /** Declines if a block has to be looked at by itself. Nothing is passed on until that is known of all. */
  onBlocks(bytes: Bytes): boolean {
    const windows = decodeWindows(bytes)
    const parsed: [Fields, raws: string[] | undefined][] = []
    let characters = 0
    for (const text of windows) {
      const fields = readBlocks(text)
      const raws = fields && this.#keepsRaw ? rawBlocks(text, fields) : undefined
      if (!fields || (this.#keepsRaw && !raws)) return false
      parsed.push([fields, raws])
      characters += text.length
    }
    const width = characterWidth(characters, bytes.length)
    for (let index = 0; index < parsed.length; index++) this.#pass(...parsed[index]!, windows[index]!, width)
    return true
  }

  onBlock(text: string, closing: number, size: number): void {
    const fields = readBlock(text)
    const raw = text.slice(0, -closing)
    if (fields.events.length === 0 || fields.hasUnknown || raw.includes('\0')) this.#checkLines(raw, fields)
    // The framer has told of them.
    fields.comments = []
    this.#pass(fields, [raw], text, characterWidth(text.length, size))
    if (fields.events.length === 0 && fields.id !== undefined) this.#sink.onId((this.lastEventId = fields.id))
  }

  onComment(text: string): void {
    this.#sink.onText({ type: 'comment', text })
  }

  /** Tells of the lines of a block that have no effect. With `emptyEvents` it makes an event of a name. */
  #checkLines(raw: string, { events, name, id }: ReturnType<typeof readBlock>): void {
    const lines = raw.split(/\r\n?|\n/).filter((line) => !NEEDS_NO_DATA.test(line))
    if (events.length === 0 && this.#emptyEvents && lines.some((line) => NAME_LINE.test(line))) {
      events.push({ event: name, data: '', id })
    }
    const unused = events.length === 0 ? lines : lines.filter((line) => !NAME_LINE.test(line) && !DATA_LINE.test(line))
    if (unused.length === 0) return
    this.#sink.onText(
      events.length === 0 ? { type: 'ignored', raw } : { type: 'unknown_field', raw: unused.join('\n') },
    )
  }

  #pass(
    { events, comments, retry, hasLongData }: Fields,
    raws: string[] | undefined,
    text: string,
    width: number,
  ): void {
    const share = Math.ceil(text.length / events.length)
    this.retry = retry ?? this.retry
    for (let index = 0, told = 0; ; index++) {
      while (told < comments.length && comments[told]![0] === index) this.onComment(comments[told++]![1])
      if (index === events.length) break
      const event = events[index]!
      // Data of several lines is a tree of pieces, ten times its size. Searching it makes it one string, a copy.
      const copied = hasLongData && event.data.includes('\n') ? event.data.length : 0
      const idBefore = event.id === undefined ? undefined : this.lastEventId
      this.lastEventId = event.id ??= this.lastEventId
      this.#sink.onItem(event as SseEvent, raws?.[index], (share + copied) * width, idBefore)
    }
  }
}

/** One character beyond Latin-1 makes V8 keep two bytes for each. */
function characterWidth(characters: number, bytes: number): number {
  return characters === bytes ? 1 : 2
}
