import type { Bytes } from '#runtime'
import type { Inlet } from '../delivery/delivery.js'
import { invalid, toError } from '../errors.js'
import type { StreamNoticeBody, TextNotice } from '../notices.js'
import type { SseEvent } from '../sse/fields.js'
import { BodyParser, type BodySink } from './body-parser.js'
import type { StreamConfig } from './config.js'
import type { Gap, StreamOptions } from './options.js'
import { gapError, judge } from './sequence.js'

export interface ReaderOwner {
  /** Whether it wants no more events. */
  readonly isOver: boolean
  /** Where events go now. */
  readonly inlet: Inlet
  /** The next event comes after a gap, which `resync` is to fill. */
  onGap(gap: Gap): void
  /** The last event has come, so the response is about to end. */
  onLastEvent(): void
  /** There is to be no further event, because the last has come or one cannot be taken. */
  finish(error: Error | undefined): void
  notify(notice: StreamNoticeBody): void
  /** Gives a notice from its place in the queue, which may be after the last attempt. */
  notifyLate(notice: StreamNoticeBody): void
}

/** What each event of a stream means: its id, whether it follows the one before, and whether it is the last. */
export class EventReader implements BodySink {
  readonly parser: BodyParser
  /** How many events or chunks have come, and how many of them were no repeats. */
  seen = 0
  received = 0
  readonly #options: StreamOptions
  readonly #owner: ReaderOwner

  constructor({ options, keepsRaw }: StreamConfig, owner: ReaderOwner) {
    this.#options = options
    this.#owner = owner
    this.parser = new BodyParser(this, keepsRaw, options.maxEventSize, options.emptyEvents)
  }

  onItem(value: SseEvent | Bytes, raw: string | undefined, size: number, idBefore?: string): void {
    if (this.#owner.isOver) return
    const { until, idOf, sequence } = this.#options
    const event = value as SseEvent
    const isEndMark = typeof until === 'string' && event.data.trim() === until.trim()
    let isLast: boolean
    let isRepeat = false
    this.seen++
    try {
      if (idOf && !isEndMark) idBefore = this.#takeId(event, idOf(event), idBefore)
      if (sequence && idBefore) isRepeat = this.#checkSequence(sequence, event, idBefore)
      isLast = isEndMark || (typeof until === 'function' && until(event))
    } catch (error) {
      return this.#owner.finish(toError(error))
    }
    // First, since a consumer may leave on the last event.
    if (isLast) this.#owner.onLastEvent()
    if (!isRepeat && !isEndMark) {
      this.received++
      this.#owner.inlet.push(value, size, this.parser.lastEventId, raw)
    }
    if (isLast) this.#owner.finish(undefined)
  }

  onId(id: string): void {
    if (!this.#owner.isOver) this.#owner.inlet.advance(id)
  }

  onText(notice: TextNotice): void {
    // This one belongs to the end of an attempt, and must be told even if the consumer leaves first.
    if (notice.type === 'incomplete') this.#owner.notify(notice)
    else this.#queueNotice(notice, notice.type === 'comment' ? notice.text : notice.raw)
  }

  /** Returns the id before the event, if that now has one of its own. */
  #takeId(event: SseEvent, id: unknown, idBefore: string | undefined): string | undefined {
    if (id != null && typeof id !== 'string') throw invalid('idOf must return a string or undefined')
    // The standard ignores an id that holds a NUL.
    if (id == null || id.includes('\0')) return idBefore
    idBefore ??= this.parser.lastEventId
    this.parser.lastEventId = event.id = id
    return idBefore
  }

  /** Returns whether the event is a repeat. */
  #checkSequence(sequence: NonNullable<StreamOptions['sequence']>, event: SseEvent, lastEventId: string): boolean {
    const verdict = judge(sequence, event, lastEventId)
    if (verdict === 'gap') {
      if (!this.#options.resync) throw gapError(event, lastEventId)
      this.#owner.onGap({ reason: 'sequence', lastEventId, event })
    } else if (verdict === 'repeat') {
      this.parser.lastEventId = lastEventId
      this.#queueNotice({ type: 'repeated', id: event.id }, event.id)
    }
    return verdict === 'repeat'
  }

  #queueNotice(notice: StreamNoticeBody, { length }: string): void {
    if (!this.#owner.isOver) this.#owner.inlet.pushNotice(() => this.#owner.notifyLate(notice), 2 * length)
  }
}
