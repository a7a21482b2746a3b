import { noop } from '../../util/async.js'
import type { BlockReader } from './block-reader.js'
import type { Ending, Message, MessageOf, Position } from './messages.js'
import { RecentBlocks } from './recent-blocks.js'
import { openChannel, uniqueName, type Channel, type Tab } from './tab.js'

/** Firefox and WebKit fail the requests of a page that is closing. If it is, the others are to see a handover, not a drop. */
const DROP_DELAY = 200
/** The longest that it keeps the lock after the response has ended, for subscribers to hear of that. */
const LINGER = 500
/** A subscriber that it cannot serve may be ahead of it. After each such, it reads for so long without being asked. */
const HURRY = 1000
/** Where a feed has no ids, a new subscriber gets the response from its start only for so long. */
const REPLAY_WITHOUT_IDS = 1000
/** A subscriber that has been silent so long has crashed, or will join again. Hidden tabs ping once a minute. */
const FORGET_AFTER = 150_000

interface Member {
  readonly channel: Channel
  heardAt: number
  /** Whether it has been given any of this response. */
  served: boolean
  /** Its pull, while that waits for an answer. */
  pull: MessageOf<'pull'> | undefined
}

/**
 * Serves one response to the subscribers of all tabs, its own among them, for as long as its tab holds the lock.
 * Each pulls at its own pace. It reads at that of the fastest, and keeps nothing for any one of them.
 */
export class Publisher {
  readonly term = uniqueName()
  readonly #tab: Tab
  readonly #key: string
  readonly #onStopped: () => void
  readonly #channel: Channel
  readonly #members = new Map<string, Member>()
  readonly #recent: RecentBlocks
  #reader: BlockReader | undefined
  #openedAt = 0
  #hurryUntil = 0
  #reading = false
  #ending: Ending | undefined
  #cancelTimer = noop
  #stopped = false

  constructor(tab: Tab, key: string, start: Position, onStopped: () => void) {
    this.#tab = tab
    this.#key = key
    this.#onStopped = onStopped
    this.#recent = new RecentBlocks(start)
    this.#channel = openChannel(tab, key, (message) => message.type === 'join' && this.#onJoin(message.subscriber))
    this.#channel.send({ type: 'hello', term: this.term })
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined
  }

  /** The response has come. */
  serve(reader: BlockReader): void {
    this.#reader = reader
    this.#openedAt = Date.now()
    this.#answerAll()
  }

  stop(): void {
    if (this.#stopped) return
    this.#stopped = true
    this.#cancelTimer()
    this.#channel.close()
    for (const { channel } of this.#members.values()) channel.close()
    this.#members.clear()
    this.#onStopped()
  }

  #onJoin(name: string): void {
    for (const [other, { heardAt }] of this.#members) if (Date.now() - heardAt > FORGET_AFTER) this.#forget(other)
    // One that comes after the end is a new attempt, and is to wait for the next response.
    if (this.#stopped || (this.#ending && !this.#members.has(name))) return
    const member = this.#members.get(name) ?? {
      channel: openChannel(this.#tab, `${this.#key} ${name}`, (message) => this.#onMessage(name, message)),
      heardAt: Date.now(),
      served: false,
      pull: undefined,
    }
    this.#members.set(name, member)
    member.channel.send({ type: 'hello', term: this.term })
  }

  #onMessage(name: string, message: Message): void {
    const member = this.#members.get(name)
    if (!member || message.type === 'join' || message.term !== this.term) return
    member.heardAt = Date.now()
    // Through a timer, since a frozen tab may still get messages, and must not seem alive.
    if (message.type === 'ping') this.#tab.startTimer(0, () => member.channel.send({ type: 'pong', term: this.term }))
    else if (message.type === 'leave' && message.silent && member.served) this.stop()
    else if (message.type === 'leave') this.#forget(name)
    else if (message.type === 'pull') {
      member.pull = message
      this.#answer(member)
      void this.#readOn()
    }
  }

  #forget(name: string): void {
    this.#members.get(name)?.channel.close()
    this.#members.delete(name)
    if (this.#ending && this.#members.size === 0) this.stop()
  }

  #answerAll(): void {
    for (const member of this.#members.values()) this.#answer(member)
    void this.#readOn()
  }

  #answer(member: Member): void {
    const { pull, channel } = member
    const recent = this.#recent
    if (!pull || (!this.#reader && pull.canWait)) return
    const reply = { term: this.term, ask: pull.ask }
    const from = this.#reader && (pull.seq ?? this.#find(pull.position))
    if (from === undefined || !recent.has(from)) {
      member.pull = undefined
      this.#hurryUntil = Date.now() + HURRY
      return channel.send({ type: 'miss', ...reply, latest: recent.latest })
    }
    if (pull.seq === recent.last && !this.#ending) return
    const blocks = recent.after(from)
    const head = pull.seq === undefined ? this.#reader!.head : undefined
    member.pull = undefined
    member.served = true
    channel.send({
      type: 'blocks',
      ...reply,
      ...blocks,
      head,
      ending: blocks.seq === recent.last ? this.#ending : undefined,
    })
  }

  #find(position: Position): number | undefined {
    const hasNoIds = position.id === '' && position.since === 0 && this.#recent.latest.id === ''
    if (!hasNoIds) return this.#recent.find(position)
    const isYoung = Date.now() - this.#openedAt < REPLAY_WITHOUT_IDS
    return (isYoung ? this.#recent.find(position) : undefined) ?? this.#recent.last
  }

  async #readOn(): Promise<void> {
    const isWanted = Date.now() < this.#hurryUntil || [...this.#members.values()].some(({ pull }) => pull)
    if (!this.#reader || this.#reading || this.#stopped || !isWanted) return
    this.#reading = true
    const { blocks, ending } = await this.#reader.read()
    if (this.#stopped) return
    this.#recent.add(blocks)
    if (ending?.kind === 'drop') this.#cancelTimer = this.#tab.startTimer(DROP_DELAY, () => this.#end(ending))
    else if (ending) this.#end(ending)
    else this.#reading = false
    this.#answerAll()
  }

  #end(ending: Ending): void {
    this.#ending = ending
    this.#cancelTimer = this.#tab.startTimer(LINGER, () => this.stop())
    this.#answerAll()
  }
}
