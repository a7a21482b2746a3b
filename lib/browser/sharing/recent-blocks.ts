import { KiB, MiB } from '../../util/bytes.js'
import { Queue } from '../../util/queue.js'
import type { Block } from './block-reader.js'
import type { Position } from './messages.js'

/** In characters: what is kept for tabs that are behind, beside the latest read. */
const MAX_KEPT = 4 * MiB
/** What a block counts for beside its text. */
const BLOCK_OVERHEAD = 64
/** In characters: an answer ends with the block that passes this. */
const MAX_ANSWER = 256 * KiB

/** The latest blocks of a response. They are numbered from 1, so number 0 stands for its start. */
export class RecentBlocks {
  /** The number of the last block. */
  last = 0
  readonly #blocks = new Queue<Block>()
  /** The id that the response was asked for with, and when. */
  readonly #request: { id: string; time: number }
  /** The position before the first block that is kept. */
  #start: Position
  #size = 0

  constructor(start: Position) {
    this.#request = { id: start.id, time: Date.now() }
    this.#start = start
  }

  get latest(): Position {
    return this.#positionAt(this.last)
  }

  add(blocks: Block[]): void {
    while (this.#size > MAX_KEPT) {
      const { text, position } = this.#blocks.shift()!
      this.#size -= text.length + BLOCK_OVERHEAD
      this.#start = position
    }
    for (const block of blocks) {
      this.#blocks.push(block)
      this.#size += block.text.length + BLOCK_OVERHEAD
    }
    this.last += blocks.length
  }

  /** Whether all that follows the block with this number is kept. */
  has(seq: number): boolean {
    return seq >= this.#beforeFirst && seq <= this.last
  }

  /**
   * Whether the whole response is kept, and answers a request that a stream at this position could have made itself.
   * If that has had events after the id, an older response may have those too, where a new one would not.
   */
  startsAt({ id, seen, time }: Position): boolean {
    return this.has(0) && id === this.#request.id && (seen !== 'more' || time <= this.#request.time)
  }

  /** The number of the block that a stream at this position has had last, if that is kept and there is no doubt. */
  find({ id, seen }: Position): number | undefined {
    const found: number[] = []
    let repeatsIds = false
    for (let seq = this.#beforeFirst + 1; seq <= this.last && id !== '' && seen !== 'more'; seq++) {
      const { position, hasId } = this.#blocks.at(seq - this.#beforeFirst - 1)!
      // A stream that has only the id is sent what follows the last event with it.
      const isIt = seen === 'nothing' || (position.seen === 'the id' && position !== this.#positionAt(seq - 1))
      if (hasId && position.id === id && isIt) found.push(seq)
      repeatsIds ||= hasId && position.seen === 'more' && position.id !== this.#request.id
    }
    // More with the latest id may be on their way, which the server would not send again.
    const isCertain = seen === 'nothing' ? !repeatsIds || id !== this.latest.id : found.length === 1
    return isCertain ? found.at(-1) : undefined
  }

  /** Some of what follows a block, with the number of the last that it takes, and the position if that has changed. */
  after(from: number): { text: string; seq: number; position?: Position } {
    let [text, seq] = ['', from]
    while (seq < this.last && text.length < MAX_ANSWER) text += this.#blocks.at(seq++ - this.#beforeFirst)!.text
    const position = this.#positionAt(seq)
    return { text, seq, ...(position !== this.#positionAt(from) && { position }) }
  }

  get #beforeFirst(): number {
    return this.last - this.#blocks.length
  }

  #positionAt(seq: number): Position {
    return seq === this.#beforeFirst ? this.#start : this.#blocks.at(seq - this.#beforeFirst - 1)!.position
  }
}
