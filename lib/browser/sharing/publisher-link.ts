import { noop } from '../../util/async.js'
import type { Message, MessageOf, Position } from './messages.js'
import { openChannel, uniqueName, type Channel, type Tab } from './tab.js'

export const TICK = 750
/** A tab is taken for hung after so many. They are counted, since the time would mislead a tab that has just thawed. */
export const SILENT_TICKS = 4

export interface LinkListener {
  /** A publisher has answered, for the first time or again. Any pull is forgotten. */
  onPublisher(term: string): void
  onAnswer(answer: MessageOf<'blocks' | 'miss'>): void
  onOffer(offer: MessageOf<'offer'>): void
  onLook(slot: number): void
  onTick(): void
  /** `name` is the same in the tabs that notice it together, and another if it lasts. */
  onSilence(name: string): void
}

/** A subscriber's side of the talk with whichever tab has the lock of one slot. It has one pull at a time. */
export class PublisherLink {
  term: string | undefined
  /** Whether a pull is waiting for its answer. */
  asking = false
  readonly slot: number
  readonly #tab: Tab
  readonly #listener: LinkListener
  readonly #name = uniqueName()
  readonly #everyone: Channel
  readonly #own: Channel
  #lastAsk = 0
  #silentTicks = 0
  #cancelTick = noop

  constructor(tab: Tab, key: string, slot: number, listener: LinkListener) {
    this.slot = slot
    this.#tab = tab
    this.#listener = listener
    this.#everyone = openChannel(tab, key, (message) => {
      if (message.type === 'offer' && message.subscriber === this.#name) listener.onOffer(message)
      else if (message.type === 'hello' && message.slot === slot && message.term !== this.term) this.#joinAnew()
    })
    this.#own = openChannel(tab, `${key} ${this.#name}`, (message) => this.#onMessage(message))
    this.#joinAnew()
    this.#cancelTick = tab.startTimer(TICK, () => this.#tick())
  }

  pull(position: Position, seq: number | undefined, isFirst: boolean): void {
    this.asking = true
    this.#own.send({ type: 'pull', term: this.term!, ask: ++this.#lastAsk, position, seq, isFirst })
  }

  probe(slot: number, position: Position, isQuiet: boolean): void {
    this.#everyone.send({ type: 'probe', slot, subscriber: this.#name, position, isQuiet })
  }

  close(silent: boolean): void {
    if (this.term) this.#own.send({ type: 'leave', term: this.term, silent })
    this.#cancelTick()
    this.#everyone.close()
    this.#own.close()
  }

  #join(): void {
    this.#everyone.send({ type: 'join', slot: this.slot, subscriber: this.#name })
  }

  #joinAnew(): void {
    this.term = undefined
    this.#silentTicks = 0
    this.#join()
  }

  #onMessage(message: Message): void {
    // A publisher that was deposed while it was frozen may still answer, so one that is alive is not given up for it.
    if (message.type === 'hello' && (this.term === undefined || this.#silentTicks > 1)) {
      this.term = message.term
      this.asking = false
      this.#listener.onPublisher(message.term)
    } else if (message.type === 'pong' && message.term === this.term) this.#silentTicks = 0
    else if (message.type === 'look') this.#listener.onLook(message.slot)
    else if ((message.type === 'blocks' || message.type === 'miss') && this.asking && message.ask === this.#lastAsk) {
      this.asking = false
      this.#listener.onAnswer(message)
    }
  }

  #tick(): void {
    this.#cancelTick = this.#tab.startTimer(TICK, () => this.#tick())
    // The publisher may have forgotten it, or may be one whose hello it missed.
    if (!this.term || this.#silentTicks > 0) this.#join()
    if (this.term) this.#own.send({ type: 'ping', term: this.term })
    const silence = this.#silentTicks++
    if (silence > 0 && silence % SILENT_TICKS === 0) this.#listener.onSilence(`${this.term} ${silence}`)
    this.#listener.onTick()
  }
}
