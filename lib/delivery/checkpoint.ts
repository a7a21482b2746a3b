import { hasCode, messageOf, ShotgunError } from '../errors.js'
import { afterMicrotasks } from '../util/async.js'
import { startTimer, type Timer } from '../util/timers.js'

/** Where a stream keeps its place from one process to the next. */
export interface Checkpoint {
  load(): Promise<string | undefined>
  save(id: string): Promise<void>
}

/** A store that never answers would otherwise hang the stream's end, and `close()` with it. */
const CHECKPOINT_TIMEOUT = 30_000

export interface SaveListener {
  /** `saving` resolves when there is nothing more to save. It does not reject. */
  onSaving(saving: Promise<void>): void
  onSaveFailed(error: ShotgunError): void
}

/** Keeps a checkpoint up with the consumer: one save at a time, always of the latest id. */
export class CheckpointKeeper {
  saving: Promise<void> | undefined
  failure: ShotgunError | undefined
  readonly #checkpoint: Checkpoint
  readonly #listener: SaveListener
  #saved: string | undefined
  #latest: string | undefined

  constructor(checkpoint: Checkpoint, listener: SaveListener) {
    this.#checkpoint = checkpoint
    this.#listener = listener
  }

  /** The stored id, or else `fallback`. */
  load(fallback: string): Promise<string> {
    return guarded('loaded', async () => {
      const id: unknown = (await this.#checkpoint.load()) ?? fallback
      if (typeof id !== 'string') throw new Error('load() must resolve to a string or undefined')
      return (this.#saved = this.#latest = id)
    })
  }

  advance(id: string): void {
    this.#latest = id
    if (this.saving || this.failure || id === this.#saved) return
    this.saving = this.#catchUp()
    this.#listener.onSaving(this.saving)
  }

  async #catchUp(): Promise<void> {
    try {
      do {
        // Lets the consumer get through what one read brought, so that it makes one save.
        await new Promise<void>(afterMicrotasks)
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

async function guarded<T>(done: 'loaded' | 'saved', work: () => Promise<T>): Promise<T> {
  let timer: Timer
  const late = new Promise<never>((_, reject) => {
    timer = startTimer(CHECKPOINT_TIMEOUT, () => reject(new Error(`no answer within ${CHECKPOINT_TIMEOUT} ms`)))
  })
  try {
    return await Promise.race([work(), late])
  } catch (cause) {
    if (hasCode(cause, 'checkpoint')) throw cause
    throw new ShotgunError('checkpoint', `The checkpoint could not be ${done}: ${messageOf(cause)}`, { cause })
  } finally {
    clearTimeout(timer)
  }
}
