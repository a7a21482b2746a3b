import { noop } from '../../util/async.js'
import { BlockReader, type Read } from './block-reader.js'
import { Election, type Candidate } from './election.js'
import { isEventStream, type FeedRequest } from './feed-request.js'
import type { Ending, Head, Position } from './messages.js'
import { PublisherLink, type Answer, type LinkListener } from './publisher-link.js'
import { Publisher } from './publisher.js'
import type { Tab } from './tab.js'

/** After a handover it may be just ahead of the new publisher, so it asks once more, after this long. */
const SECOND_ASK = 200
/** One with no id rejoins at the publisher's position once its own response has brought none for so many ticks. */
const TICKS_FOR_AN_ID = 4

const DROP: Ending = { kind: 'drop', tail: '' }

/** Where a subscriber's response goes. */
export interface Sink {
  /** In place of all else: the answer to a request of its own, which is no event stream or has failed. */
  onUnshared(outcome: Promise<Response>, controller: AbortController): void
  onHead(head: Head): void
  /** Whole blocks. No more come until `want()` is called. */
  onText(text: string): void
  onEnding(ending: Ending): void
}

/** A request on which a subscriber that is behind catches up. */
interface OwnRequest {
  readonly controller: AbortController
  reader?: BlockReader
  reading: boolean
  /** What has been read, and not yet passed on. */
  read?: Read | undefined
  ticks: number
  /** Whether it is time to ask if it can rejoin. */
  shouldAsk: boolean
  /** The publisher's position when this began. */
  readonly latest: Position | undefined
}

/**
 * One tab's view of a shared feed, which looks like one response. Its blocks come from the publisher, whichever tab that
 * is, or from a request of its own while it is too far behind. It changes between them by its position in the feed.
 */
export class Subscriber implements Candidate, LinkListener {
  readonly #tab: Tab
  readonly #request: FeedRequest
  readonly #sink: Sink
  readonly #election: Election
  readonly #link: PublisherLink
  #position: Position
  /** The last block that it had from a publisher. */
  #place: { term: string; seq: number } | undefined
  #publisher: Publisher | undefined
  #own: OwnRequest | undefined
  #hasHead = false
  #wanted = true
  #hasMissed = false
  #cancelSecondAsk: (() => void) | undefined
  #closed = false

  constructor(tab: Tab, request: FeedRequest, sink: Sink) {
    this.#tab = tab
    this.#request = request
    this.#sink = sink
    this.#position = { id: request.firstId, since: 0 }
    this.#link = new PublisherLink(tab, request.key, this)
    this.#election = new Election(tab, request.key, this)
    this.#election.stand()
  }

  want(): void {
    this.#wanted = true
    this.#advance()
  }

  /** `silent` if it has heard nothing from the server for too long, which makes the publisher start again. */
  close(silent = false): void {
    if (this.#closed) return
    this.#closed = true
    this.#cancelSecondAsk?.()
    this.#link.close(silent && !this.#own)
    this.#dropOwn()
    this.#publisher?.stop()
    this.#election.withdraw()
  }

  // What the election tells it

  onElected(): void {
    if (!this.#canResume) return this.#end(DROP)
    const controller = new AbortController()
    let isHandedOver = false
    const publisher = new Publisher(this.#tab, this.#request.key, this.#position, () => {
      this.#publisher = undefined
      if (!isHandedOver) controller.abort()
      if (this.#closed) this.#election.withdraw()
      else this.#election.stand()
    })
    this.#publisher = publisher
    this.#dropOwn()
    void this.#open(controller, () => (isHandedOver = true)).then((reader) => reader && publisher.serve(reader))
  }

  onDeposed(): void {
    if (this.#publisher) this.#publisher.stop()
    else this.#election.stand()
  }

  onNoLocks(): void {
    this.#link.close(false)
    if (!this.#own) this.#catchUp(undefined)
  }

  // What the link tells it

  onPublisher(): void {
    this.#hasMissed = false
    if (this.#own) this.#own.shouldAsk = true
    this.#advance()
  }

  onAnswer(answer: Answer): void {
    if (answer.type === 'miss') return this.#onMiss(answer.latest)
    this.#dropOwn()
    this.#place = { term: answer.term, seq: answer.seq }
    this.#position = answer.position
    if (answer.head) this.#passHead(answer.head)
    this.#pass(answer.text, answer.ending)
  }

  onTick(): void {
    const own = this.#own
    if (!own) return
    if (own.reader) own.ticks++
    // Its own request is not held up for a publisher that does not answer.
    own.shouldAsk = !this.#link.asking
    this.#link.asking = false
    this.#advance()
  }

  onSilence(): void {
    if (!this.#publisher) this.#election.stand(true)
  }

  /** Whether another response could go on from its position, with nothing lost or doubled. */
  get #canResume(): boolean {
    return !this.#hasHead || (this.#position.id !== '' && this.#position.since === 0)
  }

  /** Takes the next step towards the blocks that its consumer is waiting for. */
  #advance(): void {
    const link = this.#link
    if (this.#closed || !this.#wanted || link.asking || this.#cancelSecondAsk) return
    if (this.#own) return this.#advanceOwn(this.#own)
    if (!link.term) return
    if (this.#place?.term === link.term) link.pull(this.#position, this.#place.seq, true)
    else if (this.#canResume) link.pull(this.#position, undefined, true)
    else this.#end(DROP)
  }

  #advanceOwn(own: OwnRequest): void {
    const hasId = this.#position.id !== ''
    if (own.shouldAsk && this.#link.term && (hasId || own.ticks >= TICKS_FOR_AN_ID)) {
      own.shouldAsk = false
      this.#link.pull(hasId ? this.#position : (own.latest ?? this.#position), undefined, false)
    } else if (own.read) {
      const { blocks, ending } = own.read
      own.read = undefined
      this.#position = blocks.at(-1)?.position ?? this.#position
      this.#pass(blocks.map(({ text }) => text).join(''), ending)
    } else if (own.reader && !own.reading) {
      own.reading = true
      void own.reader.read().then((read) => {
        own.reading = false
        own.read = read
        this.#advance()
      })
    }
  }

  #onMiss(latest: Position): void {
    if (this.#own) return this.#advance()
    if (!this.#canResume) return this.#end(DROP)
    const isHandover = this.#place !== undefined && this.#place.term !== this.#link.term
    if (!isHandover || this.#hasMissed) return this.#catchUp(latest)
    this.#hasMissed = true
    this.#cancelSecondAsk = this.#tab.startTimer(SECOND_ASK, () => {
      this.#cancelSecondAsk = undefined
      this.#advance()
    })
  }

  #catchUp(latest: Position | undefined): void {
    const own: OwnRequest = { controller: new AbortController(), reading: false, ticks: 0, shouldAsk: false, latest }
    this.#own = own
    this.#place = undefined
    void this.#open(own.controller, () => (this.#own = undefined)).then((reader) => {
      if (!reader) return
      own.reader = reader
      this.#passHead(reader.head)
      this.#advance()
    })
  }

  #dropOwn(): void {
    this.#own?.controller.abort()
    this.#own = undefined
  }

  /**
   * Sends the request from its position. Anything but an event stream is this tab's alone, and the others then ask for
   * themselves. `onHandOver` is called first if that response is to outlive the subscriber.
   */
  async #open(controller: AbortController, onHandOver: () => void): Promise<BlockReader | undefined> {
    const position = this.#position
    const outcome = this.#request.send(this.#tab, position.id, controller.signal)
    const response = await outcome.catch(noop)
    if (controller.signal.aborted) return undefined
    if (response && isEventStream(response)) return new BlockReader(response, position, this.#request.idOf)
    // With a head it can only be a drop, and the next attempt will hear the rest.
    if (this.#hasHead) return void this.#end(DROP)
    onHandOver()
    this.close()
    return void this.#sink.onUnshared(outcome, controller)
  }

  #passHead(head: Head): void {
    if (this.#hasHead) return
    this.#hasHead = true
    this.#sink.onHead(head)
  }

  #pass(text: string, ending: Ending | undefined): void {
    if (text !== '') {
      this.#wanted = false
      this.#sink.onText(text)
    }
    if (ending) this.#end(ending)
    else this.#advance()
  }

  /** A publisher whose response has ended stops by itself, once the others have heard. */
  #end(ending: Ending): void {
    if (this.#publisher?.hasEnded) {
      this.#closed = true
      this.#link.close(false)
    } else this.close()
    this.#sink.onEnding(ending)
  }
}
