import { noop } from '../../util/async.js'
import type { BlockReader } from './block-reader.js'
import type { Ending, Message, MessageOf, Position } from './messages.js'
import { SILENT_TICKS, TICK } from './publisher-link.js'
import { RecentBlocks } from './recent-blocks.js'
import { openChannel, uniqueName, type Channel, type Tab } from './tab.js'

/**
 * The longest that it keeps the lock after the response has ended, for subscribers to hear of that. A drop waits as long
 * before it is told: Firefox and WebKit fail the requests of a page that is closing, and that is to be a handover.
 */
const GRACE = 250
/** Where a feed has no ids, a new subscriber gets the response from its start only for so long. */
const REPLAY_WITHOUT_IDS = 1000

interface Member {
  readonly channel: Channel
  silentTicks: number
  /** Its pull, while that waits for an answer. */
  pull?: MessageOf<'pull'> | undefined
}

/**
 * Serves one response to the subscribers of all tabs, its own among them, for as long as its tab holds a slot's lock.
 * Each pulls at its own pace. It reads at that of the fastest, and keeps nothing for any one of them.
 */
export class Publisher {
  readonly term = uniqueName()
  readonly members = new Map<string, Member>()
  ending: Ending | undefined
  readonly #tab: Tab
  readonly #key: string
  readonly #slot: number
  readonly #onStopped: () => void
  readonly #everyone: Channel
  readonly #recent: RecentBlocks
  #reader: BlockReader | undefined
  #openedAt = Infinity
  #tickedAt = Date.now()
  #reading = false
  #cancelTimer = noop
  #stopped = false

  constructor(tab: Tab, key: string, slot: number, start: Position, onStopped: () => void) {
    this.#tab = tab
    this.#key = key
    this.#slot = slot
    this.#onStopped = onStopped
    this.#recent = new RecentBlocks(start)
    this.#everyone = openChannel(tab, key, (message) => {
      // A frozen tab may get messages though its timers stand still. By now it may have been deposed.
      if (Date.now() - this.#tickedAt > (SILENT_TICKS - 1) * TICK) return
      if (message.type === 'join' && message.slot === slot) this.#onJoin(message.subscriber)
      else if (message.type === 'probe' && message.slot > slot) this.#onProbe(message)
    })
    this.#everyone.send({ type: 'hello', slot, term: this.term })
  }

  /** The response has come. */
  serve(reader: BlockReader): void {
    this.#reader = reader
    this.#openedAt = Date.now()
    this.#answerAll()
  }

  /** A subscriber that is silent has crashed, or will join again. */
  onTick(): void {
    this.#tickedAt = Date.now()
    for (const [name, member] of this.members) if (++member.silentTicks > 2 * SILENT_TICKS) this.#forget(name)
  }

  stop(): void {
    if (this.#stopped) return
    this.#stopped = true
    this.#cancelTimer()
    this.#everyone.close()
    for (const { channel } of this.members.values()) channel.close()
    this.members.clear()
    this.#onStopped()
  }

  #onJoin(name: string): void {
    // One that comes after the end is a new attempt, and is to wait for the next response.
    if (this.ending && !this.members.has(name)) return
    const member = this.members.get(name) ?? {
      channel: openChannel(this.#tab, `${this.#key} ${name}`, (message) => this.#onMessage(name, message)),
      silentTicks: 0,
    }
    this.members.set(name, member)
    member.channel.send({ type: 'hello', slot: this.#slot, term: this.term })
  }

  /** To start this response over would be a reconnect, which may repeat an event. That will do only for one that has had none. */
  #onProbe({ slot, subscriber, position, isQuiet }: MessageOf<'probe'>): void {
    const recent = this.#recent
    if (!this.#reader || this.ending) return
    if (recent.find(position) !== undefined || (isQuiet && recent.startsAt(position))) {
      this.#everyone.send({ type: 'offer', slot: this.#slot, subscriber, position })
    } else if (recent.latest.seen === 'nothing' && recent.latest.id === position.id && !this.members.has(subscriber)) {
      for (const { channel } of this.members.values()) channel.send({ type: 'look', term: this.term, slot })
    }
  }

  #onMessage(name: string, message: Message): void {
    const member = this.members.get(name)
    if (!member || !('term' in message) || message.term !== this.term) return
    member.silentTicks = 0
    // Through a timer, since a frozen tab may still get messages, and must not seem alive.
    if (message.type === 'ping') this.#tab.startTimer(0, () => member.channel.send({ type: 'pong', term: this.term }))
    else if (message.type === 'leave' && message.silent) this.stop()
    else if (message.type === 'leave') this.#forget(name)
    else if (message.type === 'pull') {
      member.pull = message
      this.#answer(member)
      void this.#readOn()
    }
  }

  #forget(name: string): void {
    this.members.get(name)?.channel.close()
    this.members.delete(name)
    if (this.ending && this.members.size === 0) this.stop()
  }

  #answerAll(): void {
    for (const member of this.members.values()) this.#answer(member)
    void this.#readOn()
  }

  #answer(member: Member): void {
    const { pull, channel } = member
    const recent = this.#recent
    if (!pull) return
    const reply = { term: this.term, ask: pull.ask }
    const from = pull.seq ?? this.#find(pull.position)
    const isKept = from !== undefined && recent.has(from)
    if (isKept && (!this.#reader || (from === recent.last && !pull.isFirst && !this.ending))) return
    member.pull = undefined
    if (!isKept) return channel.send({ type: 'miss', ...reply })
    const blocks = recent.after(from)
    const ending = blocks.seq === recent.last ? this.ending : undefined
    channel.send({
      type: 'blocks',
      ...reply,
      ...blocks,
      ...(pull.isFirst && { head: this.#reader!.head }),
      ...(ending && { ending }),
    })
  }

  #find(position: Position): number | undefined {
    const recent = this.#recent
    const start = recent.startsAt(position) ? 0 : undefined
    if (position.id === '' && recent.latest.id === '') {
      return (Date.now() - this.#openedAt < REPLAY_WITHOUT_IDS ? start : undefined) ?? recent.last
    }
    return position.seen === 'nothing' ? (start ?? recent.find(position)) : (recent.find(position) ?? start)
  }

  async #readOn(): Promise<void> {
    if (!this.#reader || this.#reading || ![...this.members.values()].some(({ pull }) => pull)) return
    this.#reading = true
    const { blocks, ending } = await this.#reader.read()
    if (this.#stopped) return
    this.#recent.add(blocks)
    if (ending?.kind === 'drop') this.#cancelTimer = this.#tab.startTimer(GRACE, () => this.#end(ending))
    else if (ending) this.#end(ending)
    else this.#reading = false
    this.#answerAll()
  }

  #end(ending: Ending): void {
    this.ending = ending
    this.#cancelTimer = this.#tab.startTimer(GRACE, () => this.stop())
    this.#answerAll()
  }
}
