import type { ResponseHeaders } from '#runtime'
import { warn, type ShotgunError } from '../../errors.js'
import { DEFAULT_TIMEOUT } from '../../http/request.js'
import { drainingReceiver, type AbortReason, type Flow } from '../../http/transport.js'
import { soon } from '../../util/async.js'
import { Watchdog } from '../../util/timers.js'
import type { Loss, ConnectionReceiver } from './http-connection.js'
import type { Upload, UploadSink } from './upload.js'

/** The longest that the rest of a body is read for the sake of its socket. */
const DRAIN_TIME = 1000

/**
 * One request and its response, between a protocol parser and a receiver.
 *
 * What the parser finds in one read is passed on together, in a microtask. The layers above then pay
 * per read and not per chunk, and users' code never runs inside undici's parser, which is not re-entrant.
 */
export abstract class InFlightRequest implements Flow {
  /** The stream that it serves. */
  ref: number | undefined
  /** Set from the start of the upload until its last byte is written. */
  protected upload: Upload | undefined
  protected statusCode = 0
  #receiver: ConnectionReceiver | undefined
  readonly #heads: [number, ResponseHeaders][] = []
  readonly #chunks: Buffer[] = []
  #outcome: ((receiver: ConnectionReceiver) => void) | undefined
  #scheduled = false
  #released = false
  /** Set while the upload goes on after a complete 2xx response. */
  #lateUpload: { stall: Watchdog; onOver: (() => void) | undefined } | undefined

  constructor(ref: number | undefined, receiver: ConnectionReceiver) {
    this.ref = ref
    this.#receiver = receiver
  }

  abstract pause(): void
  abstract resume(): void
  /** Gives up the place on the connection. Called once, and unless an upload goes on, before the receiver hears the outcome. */
  protected abstract release(): void

  /** Returns whether to read the rest would save the socket. If so, that is no longer to keep the process alive. */
  protected startDraining?(): boolean

  /** Whether the outcome is known, or no longer wanted. */
  get over(): boolean {
    return this.#outcome !== undefined || this.#receiver === undefined
  }

  abort(reason?: AbortReason): void {
    const { over } = this
    if (reason === 'drain' && !over && !this.upload && this.startDraining?.()) return this.#drain()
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
    this.#heads.push([statusCode, headers])
    this.#schedule()
  }

  protected data(chunk: Buffer): void {
    if (this.over) return
    this.#chunks.push(chunk)
    this.#schedule()
  }

  protected end(trailers: ResponseHeaders): void {
    if (this.over) return
    // A server may accept a request early and go on reading it. One that wants no more closes.
    if (this.upload && this.statusCode < 300) {
      const stall = new Watchdog(DEFAULT_TIMEOUT, () => this.#failUpload(`it stalled for ${DEFAULT_TIMEOUT} ms`))
      stall.reset()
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
        this.#lateUpload?.stall.reset()
      }
      if (!this.upload) return
      await sink.end()
      this.upload = undefined
      if (this.#lateUpload) this.#release()
    } catch (error) {
      this.#failUpload(error)
    }
  }

  /** Passes on now what is waiting for the microtask. */
  protected flush(): void {
    if (!this.#scheduled) return
    if (this.#receiver?.inContext) this.#receiver.inContext(() => this.#passOn())
    else this.#passOn()
  }

  #drain(): void {
    this.ref = undefined
    this.#receiver = drainingReceiver(DRAIN_TIME, () => this.abort())
    this.resume()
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
    late?.stall.stop()
    late?.onOver?.()
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    soon(() => this.flush())
  }

  #passOn(): void {
    const heads = this.#heads.splice(0)
    // node:http2 may give data before it has reported the head.
    const chunks = this.statusCode >= 200 ? this.#chunks.splice(0) : []
    const outcome = this.#outcome
    this.#scheduled = false

    if (outcome && !this.#lateUpload) this.#release()
    for (const [statusCode, headers] of heads) {
      if (statusCode < 200) this.#receiver?.onInformational?.(statusCode, headers)
      else this.#receiver?.onHeaders(statusCode, headers)
    }
    if (chunks.length > 0) this.#receiver?.onData(chunks)
    if (outcome && this.#receiver) outcome(this.#receiver)
  }
}
