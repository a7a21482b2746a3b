import { runtime } from '#runtime'
import { hasCode, messageOf, ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { startTimer, type Timer } from '../util/timers.js'
import { STORE, type Reservation, type StoreCheckpoint } from './checkpoint.js'

/** A store that never answers would otherwise hang the stream's end, and `close()` with it. */
const STORE_TIMEOUT = 30_000
/** That time is counted in steps, so that a busy event loop or a stopped process uses up only one. */
const TIMEOUT_STEP = 100
/** A stream waits for the events of the one before it for as long as one is done in this time. */
const SUCCESSION_WAIT = 1000

/** The streams on each store, until each has made its last save. */
const writersByStore = new Map<unknown, Set<CheckpointWriter>>()

const TWO_STREAMS =
  "Two running streams have the same checkpoint, and will overwrite each other's place; give each its own, or use share()"
const STUCK = 'An event was not finished, so the checkpoint stays before it although the stream goes on'

/** How far a stream's consumers have come. */
export interface Progress {
  /** The id as of the last event that was delivered. */
  cursor: string
  /** The id up to which every event is done. Not to be read while one is being delivered. */
  readonly position: string
  /** How many events are held. */
  readonly entries: number
  /** Whether an event will never be done, and nothing is about to end the stream. */
  readonly stuck: boolean
  /** Makes whatever is waiting for more events go on without them. */
  flush(): void
}

export interface SaveListener {
  /** `write` resolves when it is over. It does not reject. */
  onWriting(write: Promise<void>): void
  onStandby(): void
  onSaveFailed(error: ShotgunError): void
}

/** Keeps a checkpoint up with the events that are done: one save at a time, always of the latest id. */
export class CheckpointWriter {
  /** The same for every writer on the same store. */
  readonly key: unknown
  saving: Promise<void> | undefined
  failure: ShotgunError | undefined
  /** Set once the stream is over, and what it had done has been saved. */
  closed = false
  /** Whether the end of a pipe is going to report a failure. */
  awaited = false
  /** The signals of the work that is running, if the store can be lost. */
  readonly running: Set<AbortController> | undefined
  /** The id that the store has, once that is known. */
  stored: string | undefined
  readonly #checkpoint: StoreCheckpoint
  readonly #progress: Progress
  readonly #listener: SaveListener
  readonly #inContext = runtime.captureContext()
  readonly #wanted = new AbortController()
  readonly #warnings = new Set<string>()
  #trouble: (() => ShotgunError | undefined) | undefined
  #loading: Promise<unknown> | undefined
  #reservation: Reservation | undefined
  /** Set once the stream has ended and none of its events is held. */
  #closing: Promise<void> | undefined
  #onClosing = noop
  #saved: string | undefined
  #latest: string | undefined
  #ended = false
  #checkingStuck = false
  /** Whether this is the stream whose place the checkpoint keeps. */
  #inCharge = false

  constructor(checkpoint: StoreCheckpoint, progress: Progress, listener: SaveListener) {
    this.#checkpoint = checkpoint
    this.key = checkpoint[STORE]?.key ?? checkpoint
    if (checkpoint[STORE]?.hasStandby) this.running = new Set()
    this.#progress = progress
    this.#listener = listener
  }

  /** Whether the store may be another stream's by now. */
  get deposed(): boolean {
    return this.#reservation?.lost === true
  }

  /** What is wrong with the store, even if that may yet pass. */
  get trouble(): ShotgunError | undefined {
    return this.failure ?? this.#trouble?.()
  }

  /** Ends the stream now if it is deposed. The timer that would is late after the process has stood still. */
  checkReservation(): void {
    this.#reservation?.check?.()
  }

  /** Moves the cursor to the stored id, if there is one. `url` is that of the feed. */
  load(url: string): Promise<void> {
    const loading = this.#load(url)
    this.#loading = loading.catch(noop)
    return loading
  }

  /** Called whenever an event may have become done. A stream that has `ended` may still have entries `queued` for polling. */
  update(ended: boolean, queued: boolean): void {
    this.#ended = ended
    this.#latest = this.#progress.position
    if (this.#inCharge && !this.saving && !this.failure && this.#latest !== this.#saved) {
      this.saving = this.#inContext(() => this.#catchUp())
      this.#listener.onWriting(this.saving)
    }
    if (ended && !queued && this.#progress.entries === 0) void this.#close()
    else if (!ended && this.#progress.stuck) this.#warnIfStillStuck()
  }

  /** Resolves once all that is done has been saved, and the store is free if the stream is over. */
  async whenSaved(): Promise<void> {
    await this.saving
    if (this.#saved !== undefined) await this.#closing
  }

  warnOnce(message: string): void {
    if (!this.#warnings.has(message)) runtime.warn(message)
    this.#warnings.add(message)
  }

  async #load(url: string): Promise<void> {
    const store = this.#checkpoint[STORE]
    // The stream before may be ending in this very call, as it is under `repeat`.
    await Promise.resolve()
    if (this.#ended) return
    await this.#followOthers()
    await this.#guarded('loaded', async () => {
      this.#reservation = await store?.reserve?.({
        url,
        signal: this.#wanted.signal,
        onStandby: () => this.#listener.onStandby(),
        reportsTrouble: (trouble) => (this.#trouble = trouble),
        onLost: (error) => this.#fail(error),
      })
      const loaded = await this.#inContext(() => this.#checkpoint.load())
      const id: unknown = loaded ?? this.#progress.cursor
      if (typeof id !== 'string') throw new Error('load() must resolve to a string or undefined')
      this.#progress.cursor = this.#saved = this.#latest = id
      this.stored = loaded ?? ''
      this.#inCharge = true
    })
  }

  /** Takes its place among the streams of this process on the same store. */
  async #followOthers(): Promise<void> {
    const store = this.#checkpoint[STORE]
    const writers = writersByStore.get(this.key) ?? new Set()
    const others = [...writers]
    const running = others.find((other) => !other.#ended)
    if (running && !store?.hasStandby) {
      if (store?.reserve) {
        throw new ShotgunError('checkpoint', `The checkpoint ${String(store.key)} is in use by another stream`)
      }
      running.warnOnce(TWO_STREAMS)
      this.#warnings.add(TWO_STREAMS)
    }
    writersByStore.set(this.key, writers.add(this))
    for (const other of others) if (other.#ended) await other.#handOver()
  }

  /** Lets the events that are under way finish, so that the next stream does not repeat them, and then saves no more. */
  async #handOver(): Promise<void> {
    const progress = this.#progress
    for (let left = Infinity; progress.entries > 0 && progress.entries < left;) {
      left = progress.entries
      let timer: Timer
      await new Promise<void>((resolve) => {
        timer = startTimer(SUCCESSION_WAIT, (this.#onClosing = resolve))
        progress.flush()
      })
      clearTimeout(timer)
    }
    await this.#close()
    this.#inCharge = false
  }

  #close(): Promise<void> {
    this.#onClosing()
    if (this.#closing) return this.#closing
    this.#wanted.abort()
    this.#closing = this.#freeStore()
    if (this.#inCharge) this.#listener.onWriting(this.#closing)
    return this.#closing
  }

  async #freeStore(): Promise<void> {
    await this.#loading
    while (this.saving) await this.saving
    this.closed = true
    // The last batch of events() may yet become done, but a standby would have taken over by then.
    if (this.#checkpoint[STORE]?.hasStandby) this.#inCharge = false
    await this.#reservation?.release()
    const writers = writersByStore.get(this.key)
    if (writers?.delete(this) && writers.size === 0) writersByStore.delete(this.key)
  }

  async #catchUp(): Promise<void> {
    try {
      do {
        // Lets the consumer get through what one read brought, so that it makes one save.
        await new Promise<void>((resolve) => runtime.afterMicrotasks(resolve))
        const id = this.#latest!
        if (this.failure) break
        await this.#guarded('saved', () => this.#inContext(() => this.#checkpoint.save(id)))
        this.stored = this.#saved = id
      } while (this.#saved !== this.#latest)
    } catch (error) {
      this.#fail(error as ShotgunError)
    }
    this.saving = undefined
  }

  #fail(error: ShotgunError): void {
    if (this.failure) return
    this.failure = error
    this.#listener.onSaveFailed(error)
    // Another stream may be at the same events by now, and a stale write must not land after its own.
    if (this.deposed) for (const controller of this.running ?? []) controller.abort(error)
  }

  /** Most failures end the stream within the same turn, and then there is nothing to warn of. */
  #warnIfStillStuck(): void {
    if (this.#checkingStuck || this.#warnings.has(STUCK)) return
    this.#checkingStuck = true
    runtime.nextTurn(() => {
      this.#checkingStuck = false
      if (!this.#ended && this.#progress.stuck) this.warnOnce(STUCK)
    })
  }

  async #guarded(done: 'loaded' | 'saved', work: () => Promise<void>): Promise<void> {
    try {
      await (this.#checkpoint[STORE]?.hasStandby ? work() : withinTimeout(work()))
    } catch (cause) {
      if (hasCode(cause, 'checkpoint')) throw cause
      throw new ShotgunError('checkpoint', `The checkpoint could not be ${done}: ${messageOf(cause)}`, { cause })
    }
  }
}

async function withinTimeout(work: Promise<void>): Promise<void> {
  let timer: Timer
  const late = new Promise<never>((_, reject) => {
    const wait = (left: number): void => {
      if (left > 0) timer = startTimer(TIMEOUT_STEP, () => wait(left - TIMEOUT_STEP))
      else reject(new Error(`no answer within ${STORE_TIMEOUT} ms`))
    }
    wait(STORE_TIMEOUT)
  })
  await Promise.race([work, late]).finally(() => clearTimeout(timer))
}
