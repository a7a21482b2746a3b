import { runtime } from '#runtime'
import { hasCode, messageOf, ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { startTimer, type Timer } from '../util/timers.js'
import { STORE, type StoreCheckpoint } from './checkpoint.js'

/** A store that never answers would otherwise hang the stream's end, and `close()` with it. */
const STORE_TIMEOUT = 30_000
/** That time is counted in steps, so that a busy event loop or a stopped process uses up only one. */
const TIMEOUT_STEP = 100
/** A stream waits for the events of the one before it for as long as one is done in this time. */
const SUCCESSION_WAIT = 1000

/** The latest stream on each store, until it has made its last save. */
const writers = new Map<unknown, CheckpointWriter>()

/** How far a stream's consumers have come. */
export interface Progress {
  /** The id as of the last event that was delivered. */
  cursor: string
  /** The id up to which every event is done. Not to be read while one is being delivered. */
  readonly position: string
  /** How many events are held. */
  readonly entries: number
  /** Makes whatever is waiting for more events go on without them. */
  flush(): void
}

export interface SaveListener {
  /** `saving` resolves when there is nothing more to save. It does not reject. */
  onSaving(saving: Promise<void>): void
  onSaveFailed(error: ShotgunError): void
}

/** Keeps a checkpoint up with the events that are done: one save at a time, always of the latest id. */
export class CheckpointWriter {
  saving: Promise<void> | undefined
  failure: ShotgunError | undefined
  /** Set once the stream has ended and none of its events is held. */
  closing: Promise<void> | undefined
  /** Whether the end of a pipe is going to report a failure. */
  awaited = false
  /** Whether the user has been told that the pipe cannot hold events. */
  warned = false
  readonly #checkpoint: StoreCheckpoint
  readonly #key: unknown
  readonly #progress: Progress
  readonly #listener: SaveListener
  readonly #inContext = runtime.captureContext()
  #loading: Promise<unknown> | undefined
  #unlock: (() => void) | undefined
  #onClosing = noop
  #saved: string | undefined
  #latest: string | undefined
  #ended = false
  /** Whether this is the stream whose place the checkpoint keeps. */
  #inCharge = false

  constructor(checkpoint: StoreCheckpoint, progress: Progress, listener: SaveListener) {
    this.#checkpoint = checkpoint
    this.#key = checkpoint[STORE]?.key ?? checkpoint
    this.#progress = progress
    this.#listener = listener
  }

  /** Moves the cursor to the stored id, if there is one. */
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
      this.#listener.onSaving(this.saving)
    }
    if (ended && !queued && this.#progress.entries === 0) void this.#close()
  }

  async #load(url: string): Promise<void> {
    const store = this.#checkpoint[STORE]
    // The stream before may be ending in this very call, as it is under `repeat`.
    await Promise.resolve()
    const previous = writers.get(this.#key)
    if (previous && !previous.#ended && store?.lock) {
      throw new ShotgunError('checkpoint', `The checkpoint ${String(store.key)} is in use by another stream`)
    }
    writers.set(this.#key, this)
    if (previous && previous.#ended) await previous.#handOver()
    await guarded('loaded', async () => {
      this.#unlock = await store?.lock?.(url)
      const id: unknown = (await this.#checkpoint.load()) ?? this.#progress.cursor
      if (typeof id !== 'string') throw new Error('load() must resolve to a string or undefined')
      this.#progress.cursor = this.#saved = this.#latest = id
      this.#inCharge = true
    })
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
    return (this.closing ??= (async () => {
      await this.#loading
      await this.saving
      this.#unlock?.()
      if (writers.get(this.#key) === this) writers.delete(this.#key)
    })())
  }

  async #catchUp(): Promise<void> {
    try {
      do {
        // Lets the consumer get through what one read brought, so that it makes one save.
        await new Promise<void>((resolve) => runtime.afterMicrotasks(resolve))
        const id = this.#latest!
        await guarded('saved', () => this.#checkpoint.save(id))
        this.#saved = id
      } while (this.#saved !== this.#latest)
    } catch (error) {
      this.failure = error as ShotgunError
      this.#listener.onSaveFailed(this.failure)
    }
    this.saving = undefined
  }
}

async function guarded(done: 'loaded' | 'saved', work: () => Promise<void>): Promise<void> {
  let timer: Timer
  const late = new Promise<never>((_, reject) => {
    const wait = (left: number): void => {
      if (left > 0) timer = startTimer(TIMEOUT_STEP, () => wait(left - TIMEOUT_STEP))
      else reject(new Error(`no answer within ${STORE_TIMEOUT} ms`))
    }
    wait(STORE_TIMEOUT)
  })
  try {
    await Promise.race([work(), late])
  } catch (cause) {
    if (hasCode(cause, 'checkpoint')) throw cause
    throw new ShotgunError('checkpoint', `The checkpoint could not be ${done}: ${messageOf(cause)}`, { cause })
  } finally {
    clearTimeout(timer)
  }
}
