import { describeNotice, wire, type WireMessage } from '../node/debug.js'
import type { StreamNotice } from '../notices.js'
import { DEFAULT_MAX_EVENT_SIZE, Framer } from '../sse/framer.js'
import { noop } from '../util/async.js'
import { startBackgroundTimer, type Timer } from '../util/timers.js'
import { excerptOf, visible } from './format.js'

/** A block that has been open for so long is shown. A server that forgets the blank line gives no other sign. */
const UNFINISHED_AFTER = 1000

/** What `--verbose` writes to standard error. */
export class Verbose {
  /** Reads along with the stream, to know the open block. */
  #framer: Framer | undefined
  #timer: Timer

  constructor() {
    wire.subscribe((message) => this.#onMessage(message as WireMessage))
  }

  onNotice(notice: StreamNotice): void {
    if (notice.type === 'incomplete') this.#framer = undefined
    write('*', describeNotice(notice))
  }

  showUnfinished(): void {
    const text = this.#timer && this.#framer?.unfinished
    this.#stopTimer()
    if (text) write('*', `A block has had no blank line yet: ${excerptOf(text)}`)
  }

  #stopTimer(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
  }

  #onMessage(message: WireMessage): void {
    if (message.type === 'data') return this.#onData(message.chunks)
    this.#framer = new Framer({ onBlock: () => this.#stopTimer(), onComment: noop }, DEFAULT_MAX_EVENT_SIZE)
    for (const line of message.lines) write(message.type === 'request' ? '>' : '<', line)
  }

  #onData(chunks: Buffer[]): void {
    try {
      this.#framer?.push(chunks)
    } catch {
      // The stream tells of an event that is too large.
      this.#framer = undefined
    }
    this.#timer ??= startBackgroundTimer(UNFINISHED_AFTER, () => this.showUnfinished())
  }
}

function write(mark: string, line: string): void {
  process.stderr.write(`${mark} ${visible(line)}\n`)
}
