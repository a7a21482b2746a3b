import { noop } from '../../util/async.js'
import type { Message, MessageOf, Position } from './messages.js'
import { openChannel, uniqueName, type Channel, type Tab } from './tab.js'

const TICK = 500
/**
 * A publisher is taken for frozen once it has been silent for so many ticks, and for so long. Time alone would mislead
 * a tab that has just thawed, and a hidden tab's ticks are slow.
 */
const SILENT_TICKS = 3
const SILENT_TIME = 3000

export type Answer = MessageOf<'blocks'> | MessageOf<'miss'>

export interface LinkListener {
  /** There is a publisher, or another than before. */
  onPublisher(): void
  onAnswer(answer: Answer): void
  onTick(): void
  onSilence(): void
}

/** A subscriber's side of the talk with whichever tab is the publisher. It has one pull at a time. */
export class PublisherLink {
  term: string | undefined
  /** Whether a pull is waiting for its answer. */
  asking = false
  readonly #tab: Tab
  readonly #listener: LinkListener
  readonly #name = uniqueName()
  readonly #everyone: Channel
  readonly #own: Channel
  #lastAsk = 0
  #heardAt = Date.now()
  #silentTicks = 0
  #cancelTick = noop

  constructor(tab: Tab, key: string, listener: LinkListener) {
    this.#tab = tab
    this.#listener = listener
    this.#everyone = openChannel(tab, key, (message) => message.type === 'hello' && this.#onNewPublisher(message.term))
    this.#own = openChannel(tab, `${key} ${this.#name}`, (message) => this.#onMessage(message))
    this.#join()
    this.#cancelTick = tab.startTimer(TICK, () => this.#tick())
  }

  pull(position: Position, seq: number | undefined, canWait: boolean): void {
    this.asking = true
    this.#own.send({ type: 'pull', term: this.term!, ask: ++this.#lastAsk, position, seq, canWait })
  }

  close(silent: boolean): void {
    if (this.term) this.#own.send({ type: 'leave', term: this.term, silent })
    this.#cancelTick()
    this.#everyone.close()
    this.#own.close()
  }

  #join(): void {
    this.#everyone.send({ type: 'join', subscriber: this.#name })
  }

  /** It follows that one from when its `join` has been answered. */
  #onNewPublisher(term: string): void {
    if (term === this.term) return
    this.term = undefined
    this.asking = false
    this.#heard()
    this.#join()
  }

  #onMessage(message: Message): void {
    // A publisher that was deposed while it was frozen may still answer, so one that is alive is not given up for it.
    if (message.type === 'hello' && (this.term === undefined || this.#silentTicks > 1)) {
      if (this.term !== message.term) this.#heard()
      this.term = message.term
      this.asking = false
      return this.#listener.onPublisher()
    }
    if (message.type === 'join' || message.term !== this.term) return
    if (message.type === 'pong') this.#heard()
    else if ((message.type === 'blocks' || message.type === 'miss') && this.asking && message.ask === this.#lastAsk) {
      this.asking = false
      this.#listener.onAnswer(message)
    }
  }

  #heard(): void {
    this.#heardAt = Date.now()
    this.#silentTicks = 0
  }

  #tick(): void {
    this.#cancelTick = this.#tab.startTimer(TICK, () => this.#tick())
    if (++this.#silentTicks > SILENT_TICKS && Date.now() - this.#heardAt >= SILENT_TIME) {
      this.#heard()
      return this.#listener.onSilence()
    }
    // The publisher may have forgotten it, or may be one whose hello it missed.
    if (!this.term || this.#silentTicks > 1) this.#join()
    if (this.term) this.#own.send({ type: 'ping', term: this.term })
    this.#listener.onTick()
  }
}
