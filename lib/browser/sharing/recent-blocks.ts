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
  /** The position before the first block that is kept. */
  #start: Position
  #size = 0

  constructor(start: Position) {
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

  /** The number of the block that a subscriber at this position has had last, if what follows is kept. */
  find({ id, since }: Position): number | undefined {
    for (let seq = this.last; seq >= this.#beforeFirst; seq--) {
      const position = this.#positionAt(seq)
      if (position.id === id && position.since <= since) return seq
    }
    return undefined
  }

  /** Some of what follows a block, with the number and the position of the last that it takes. */
  after(seq: number): { text: string; seq: number; position: Position } {
    let text = ''
    while (seq < this.last && text.length < MAX_ANSWER) text += this.#blocks.at(seq++ - this.#beforeFirst)!.text
    return { text, seq, position: this.#positionAt(seq) }
  }

  get #beforeFirst(): number {
    return this.last - this.#blocks.length
  }

  #positionAt(seq: number): Position {
    return seq === this.#beforeFirst ? this.#start : this.#blocks.at(seq - this.#beforeFirst - 1)!.position
  }
}
