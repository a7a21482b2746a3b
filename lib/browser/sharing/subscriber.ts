import type { StreamState } from '../../http/transport.js'
import { noop } from '../../util/async.js'
import { BlockReader } from './block-reader.js'
import { isEventStream } from './feed-request.js'
import { requestLock, type LockListener } from './locks.js'
import type { Cursor, Ending, Head, MessageOf, Position } from './messages.js'
import { PublisherLink, SILENT_TICKS, TICK, type LinkListener } from './publisher-link.js'
import { Publisher } from './publisher.js'
import type { Tab } from './tab.js'

/** Where a stream has got to. It lasts from one of its calls to the next. */
interface Place {
  position: Position
  cursor?: Cursor | undefined
  /** Where the next call is to look first. */
  slot?: number | undefined
}

/** One call of the `fetch` function. */
export interface Call {
  readonly key: string
  readonly id: string
  /** Not given by a caller that is no stream of ours. */
  readonly stream: StreamState | undefined
  /** Sends the request as it was given. */
  send(signal: AbortSignal): Promise<Response>
  /** In place of all else: the answer to its request, which is no event stream, has failed, or cannot be shared. */
  onUnshared(outcome: Promise<Response>, controller: AbortController): void
  onHead(head: Head): void
  /** Whole blocks. No more come until `want()` is called. */
  onText(text: string): void
  onEnding(ending: Ending | 'handover'): void
}

/**
 * Gives a call the bytes of one real response. It tries the slots in turn. Either a slot's publisher can go on from its
 * position, or it gets the slot's lock, sends its own request, and publishes that. To change to another response it ends
 * with a handover, and its stream makes a new call.
 */
export class Subscriber implements LockListener, LinkListener {
  readonly #tab: Tab
  readonly #call: Call
  readonly #place: Place
  #link!: PublisherLink
  #publisher: Publisher | undefined
  #unlock = noop
  #stopEvicting = noop
  #hasHead = false
  #isQuiet = true
  #wanted = true
  #closed = false

  constructor(tab: Tab, call: Call) {
    const { id, stream } = call
    const last = stream?.place as Place | undefined
    const place: Place = last?.position.id === id ? last : { position: startAt(id) }
    this.#tab = tab
    this.#call = call
    this.#place = { position: place.position, cursor: id === '' ? undefined : place.cursor }
    if (stream) stream.place = this.#place
    this.#try(place.slot ?? 0)
  }

  want(): void {
    this.#wanted = true
    this.#pull()
  }

  /** `silent` if it has heard nothing from the server for too long, which makes the publisher stop. */
  close(silent = false): void {
    if (this.#closed) return
    this.#closed = true
    this.#link.close(silent && this.#hasHead)
    this.#stopEvicting()
    // A publisher whose response has ended stops by itself, once the others have heard.
    if (!this.#publisher) this.#unlock()
    else if (!this.#publisher.ending) this.#publisher.stop()
  }

  // What the slot's lock tells it

  onHeld(): void {
    if (this.#hasHead) return this.#handOver()
    this.#stopEvicting()
    const { key, id, stream } = this.#call
    const start = startAt(id)
    const controller = new AbortController()
    let isUnshared = false
    const publisher = (this.#publisher = new Publisher(this.#tab, key, this.#link.slot, start, () => {
      if (!isUnshared) controller.abort()
      this.#unlock()
      this.#handOver()
    }))
    this.#place.cursor = { term: publisher.term, seq: 0 }
    const outcome = this.#call.send(controller.signal)
    void outcome.catch(noop).then((response) => {
      if (controller.signal.aborted) return
      if (response && isEventStream(response)) return publisher.serve(new BlockReader(response, start, stream?.idOf))
      // That is this tab's alone, and the others then ask for themselves.
      isUnshared = true
      this.close()
      this.#call.onUnshared(outcome, controller)
    })
  }

  onLost(): void {
    this.#publisher?.stop()
    this.#handOver()
  }

  onRefused(): void {
    if (this.#hasHead) return
    const controller = new AbortController()
    this.close()
    this.#call.onUnshared(this.#call.send(controller.signal), controller)
  }

  // What the link tells it

  onPublisher(term: string): void {
    this.#stopEvicting()
    if (this.#hasHead && !this.#publisher && term !== this.#place.cursor!.term) this.#handOver()
    else this.#pull()
  }

  onAnswer(answer: MessageOf<'blocks' | 'miss'>): void {
    if (answer.type === 'miss') {
      const nextSlot = this.#link.slot + 1
      if (this.#hasHead || this.#publisher) return this.#handOver(nextSlot)
      this.#link.close(false)
      this.#unlock()
      return this.#try(nextSlot)
    }
    const { term, seq, position, head, text, ending } = answer
    this.#place.cursor = { term, seq }
    this.#place.position = position ?? this.#place.position
    this.#isQuiet &&= !position
    if (head) this.#call.onHead(head)
    this.#hasHead = true
    if (text !== '') {
      this.#wanted = false
      this.#call.onText(text)
    }
    if (ending) this.#end(ending)
    else this.#pull()
  }

  onTick(): void {
    this.#publisher?.onTick()
    if (this.#link.slot > 0 && this.#mayMove) this.#link.probe(this.#link.slot, this.#place.position, this.#isQuiet)
  }

  onLook(slot: number): void {
    if (this.#mayMove) this.#link.probe(slot + 1, this.#place.position, false)
  }

  onOffer({ slot, position }: MessageOf<'offer'>): void {
    const isStillThere = JSON.stringify(position) === JSON.stringify(this.#place.position)
    if (isStillThere && this.#mayMove) this.#end('handover', slot)
  }

  /** Takes the lock from a tab that has hung, and frees it. A second lock sees to it that only one tab does so. */
  onSilence(name: string): void {
    if (this.#publisher) return
    const [tab, lock] = [this.#tab, this.#lockName]
    this.#stopEvicting()
    const stopEvicting = requestLock(tab, `${lock} ${name}`, {
      onHeld: () => {
        const unlock = requestLock(tab, lock, { onHeld: () => unlock() }, true)
        this.#stopEvicting = noop
        tab.startTimer(SILENT_TICKS * TICK, stopEvicting)
      },
    })
    this.#stopEvicting = stopEvicting
  }

  get #lockName(): string {
    return `${this.#call.key} ${this.#link.slot}`
  }

  /** A publisher goes last, so that it makes nobody change from a place that is in doubt. */
  get #mayMove(): boolean {
    return this.#hasHead && this.#call.stream !== undefined && (this.#publisher?.members.size ?? 0) <= 1
  }

  #try(slot: number): void {
    this.#link = new PublisherLink(this.#tab, this.#call.key, slot, this)
    this.#unlock = requestLock(this.#tab, this.#lockName, this)
  }

  #pull(): void {
    const { position, cursor } = this.#place
    const link = this.#link
    if (this.#closed || !this.#wanted || link.asking || !link.term) return
    const isKnown = cursor?.term === link.term
    if (isKnown || !this.#publisher) link.pull(position, isKnown ? cursor.seq : undefined, !this.#hasHead)
  }

  /** Its response is gone. Without an id nothing could go on from here, so that is a drop. */
  #handOver(slot?: number): void {
    this.#end(this.#hasHead && this.#place.position.id === '' ? { kind: 'drop', tail: '' } : 'handover', slot)
  }

  #end(ending: Ending | 'handover', slot?: number): void {
    if (this.#closed) return
    if (ending === 'handover') this.#place.slot = slot
    this.close()
    this.#call.onEnding(ending)
  }
}

/** The position of a request that resumes from `id`, before any event has come. */
function startAt(id: string): Position {
  return { id, seen: 'nothing', time: 0 }
}
