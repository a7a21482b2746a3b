import type { StreamHappening } from '../notices.js'
import { DEFAULT_EVENT_NAME, readFields, type SseEvent } from '../sse/fields.js'
import { Framer, type BlockSink } from '../sse/framer.js'
import { MiB } from '../util/bytes.js'

const DEFAULT_MAX_EVENT_SIZE = 64 * MiB
/** Node's longest string is just short of 512 Mi characters. */
const LONGEST_EVENT = 500 * MiB

export interface ReaderSink {
  onItem(value: SseEvent | Buffer, raw: string | Buffer, size: number): void
  /** A block without data has moved the id. */
  onId(id: string): void
  notify(happening: StreamHappening): void
}

/** Makes items of the bodies of a stream's attempts, and keeps what outlives each. */
export interface Reader {
  lastEventId: string
  /** The last `retry:` field. */
  readonly retry?: number | undefined
  /** Throws a `ShotgunError` where the stream cannot go on. */
  read(chunks: Buffer[]): void
  /** The body is over. `flush` takes a block that is still open for a whole one. */
  endBody(flush: boolean): void
}

export class BinaryReader implements Reader {
  lastEventId = ''
  readonly #sink: ReaderSink

  constructor(sink: ReaderSink) {
    this.#sink = sink
  }

  read(chunks: Buffer[]): void {
    for (const chunk of chunks) this.#sink.onItem(chunk, chunk, chunk.length)
  }

  endBody(): void {}
}

export class SseReader implements Reader, BlockSink {
  lastEventId = ''
  retry: number | undefined
  readonly #sink: ReaderSink
  readonly #maxEventSize: number
  #framer: Framer | undefined

  constructor(sink: ReaderSink, maxEventSize = DEFAULT_MAX_EVENT_SIZE) {
    this.#sink = sink
    this.#maxEventSize = Math.min(maxEventSize, LONGEST_EVENT)
  }

  read(chunks: Buffer[]): void {
    const framer = (this.#framer ??= new Framer(this, this.#maxEventSize))
    try {
      framer.push(chunks)
    } catch (error) {
      this.#framer = undefined
      throw error
    }
  }

  endBody(flush: boolean): void {
    const framer = this.#framer
    this.#framer = undefined
    if (flush) return framer?.flush()
    const raw = framer?.unfinished
    if (raw === undefined) return
    // A retry field counts once its line is whole, where the others need the block to be.
    const wholeLines = raw.slice(0, Math.max(raw.lastIndexOf('\n'), raw.lastIndexOf('\r')) + 1)
    if (wholeLines.includes('retry:')) this.retry = readFields(`${wholeLines}\r\r`).retry ?? this.retry
    this.#sink.notify({ type: 'incomplete', raw })
  }

  onBlock(text: string, closing: number, size: number): void {
    const { event = DEFAULT_EVENT_NAME, data, id, retry } = readFields(text)
    if (retry !== undefined) this.retry = retry
    if (id !== undefined) this.lastEventId = id
    // One character beyond Latin-1 makes V8 keep two bytes for each, and the queue's limit is about memory.
    const footprint = text.length === size ? size : Math.max(size, 2 * text.length)
    if (data !== undefined) this.#sink.onItem({ event, data, id: this.lastEventId }, text.slice(0, -closing), footprint)
    else if (id !== undefined) this.#sink.onId(id)
  }

  onComment(text: string): void {
    this.#sink.notify({ type: 'comment', text })
  }
}
