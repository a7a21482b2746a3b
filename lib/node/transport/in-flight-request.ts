import type { ResponseHeaders } from '#platform-types'
import { warn, type ShotgunError } from '../../errors.js'
import { DEFAULT_TIMEOUT } from '../../http/request.js'
import type { Flow } from '../../http/transport.js'
import { soon } from '../../util/async.js'
import { startTimer, type Timer } from '../../util/timers.js'
import { free } from '../free.js'
import type { Loss, ConnectionReceiver } from './http-connection.js'
import type { Upload, UploadSink } from './upload.js'

/**
 * One request and its response, between a protocol parser and a receiver.
 *
 * What the parser finds in one read is passed on together, in a microtask. The layers above then pay
 * per read and not per chunk, and users' code never runs inside undici's parser, which is not re-entrant.
 */
export abstract class InFlightRequest implements Flow {
  /** The stream that it serves. */
  readonly ref: number | undefined
  /** Set from the start of the upload until its last byte is written. */
  protected upload: Upload | undefined
  protected statusCode = 0
  #receiver: ConnectionReceiver | undefined
  #heads: [number, ResponseHeaders][] | undefined
  #chunks: Buffer[] | undefined
  /** The read that the latest of the chunks lies in, if it is to be freed after them. */
  #read: Buffer | undefined
  #outcome: ((receiver: ConnectionReceiver) => void) | undefined
  #scheduled = false
  #released = false
  /** Set while the upload goes on after a complete 2xx response. */
  #lateUpload: { stall: Timer; onOver: (() => void) | undefined } | undefined

  constructor(ref: number | undefined, receiver: ConnectionReceiver) {
    this.ref = ref
    this.#receiver = receiver
  }

  abstract pause(): void
  abstract resume(): void
  /** Gives up the place on the connection. Called once, and unless an upload goes on, before the receiver hears the outcome. */
  protected abstract release(): void

  /** Whether the outcome is known, or no longer wanted. */
  get over(): boolean {
    return this.#outcome !== undefined || this.#receiver === undefined
  }

  abort(): void {
    const { over } = this
    this.#receiver = undefined
    if (!over) this.#release()
  }

  /** With a `loss`, no byte of a response has come. It also ends an upload that has outlasted its response. */
  fail(error: ShotgunError, loss?: Loss): void {
    if (this.#lateUpload) this.#release()
    this.#conclude((to) => (loss && to.onUnanswered ? to.onUnanswered(error, loss) : to.onError(error)))
  }

  protected head(statusCode: number, headers: ResponseHeaders): void {
    if (this.over) return
    this.statusCode = statusCode
    ;(this.#heads ??= []).push([statusCode, headers])
    this.#schedule()
  }

  /** `read` is what the chunk is a view of, if nothing will need that once the receiver has been called. */
  protected data(chunk: Buffer, read?: Buffer): void {
    if (this.over) return
    this.#read = read
    if (this.#chunks) return void this.#chunks.push(chunk)
    this.#chunks = [chunk]
    this.#schedule()
  }

  protected end(trailers: ResponseHeaders): void {
    if (this.over) return
    // A server may accept a request early and go on reading it. One that wants no more closes.
    if (this.upload && this.statusCode < 300) {
      const stall = startTimer(DEFAULT_TIMEOUT, () => this.#failUpload(`it stalled for ${DEFAULT_TIMEOUT} ms`))
      this.#lateUpload = { stall, onOver: this.#receiver?.onUploadContinues?.() }
    }
    this.#conclude((to) => to.onEnd(trailers))
  }

  protected async send(upload: Upload, sink: UploadSink): Promise<void> {
    if (this.over) return
    this.upload = upload
    try {
      for (let chunk; this.upload && (chunk = await upload.read()) && this.upload;) {
        if (chunk.length === 0) continue
        await sink.write(chunk)
        this.#lateUpload?.stall?.refresh()
      }
      if (!this.upload) return
      await sink.end()
      this.upload = undefined
      if (this.#lateUpload) this.#release()
    } catch (error) {
      this.#failUpload(error)
    }
  }

  #failUpload(error: unknown): void {
    if (this.#lateUpload) warn('A request was answered, but the rest of its body could not be sent', error)
    this.fail(error as ShotgunError)
  }

  #conclude(outcome: (receiver: ConnectionReceiver) => void): void {
    if (this.over) return
    this.#outcome = outcome
    this.#schedule()
  }

  /** The one place where it ends. */
  #release(): void {
    if (this.#released) return
    const { upload } = this
    const late = this.#lateUpload
    this.#released = true
    this.#lateUpload = undefined
    this.release()
    this.upload = undefined
    upload?.discard()
    clearTimeout(late?.stall)
    late?.onOver?.()
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    soon(() =>
      this.#receiver?.inContext ? this.#receiver.inContext(InFlightRequest.#flush, this) : InFlightRequest.#flush(this),
    )
  }

  static #flush(this: void, inFlight: InFlightRequest): void {
    const heads = inFlight.#heads
    // Data may be found before the parser has reported the head.
    const chunks = inFlight.statusCode >= 200 ? inFlight.#chunks : undefined
    const read = chunks && inFlight.#read
    const outcome = inFlight.#outcome
    inFlight.#heads = undefined
    if (chunks) inFlight.#chunks = inFlight.#read = undefined
    inFlight.#scheduled = false

    if (outcome && !inFlight.#lateUpload) inFlight.#release()
    for (const [statusCode, headers] of heads ?? []) {
      if (statusCode < 200) inFlight.#receiver?.onInformational?.(statusCode, headers)
      else inFlight.#receiver?.onHeaders(statusCode, headers)
    }
    if (chunks) inFlight.#receiver?.onData(chunks)
    if (read) free(read)
    if (outcome && inFlight.#receiver) outcome(inFlight.#receiver)
  }
}
