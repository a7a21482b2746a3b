import type { ShotgunError } from '../errors.js'
import { aName, hasMethods } from '../util/checks.js'
import { identityOf } from '../util/identity.js'

/** Where a stream keeps its place from one run to the next. */
export interface Checkpoint {
  /** Resolves to the saved id, or to `undefined` if there is none. */
  load(): Promise<string | undefined>
  /** Resolves once the id is stored. It is called for one id at a time. */
  save(id: string): Promise<void>
}

/** What a checkpoint of ours adds, under a key that users' own do not have. */
export const STORE: unique symbol = Symbol.for('shotgun-sse.store')

/** What a stream tells a store that it wants to reserve. */
export interface Applicant {
  /** Of its feed. */
  readonly url: string
  /** Aborts when it no longer wants the store. */
  readonly signal: AbortSignal
  /** Another stream has the store, and this one waits. */
  onStandby(): void
  /** Gives the way to ask what is wrong with the store at the moment. */
  reportsTrouble(trouble: () => ShotgunError | undefined): void
  /** Its reservation has run out, or has been taken. */
  onLost(error: ShotgunError): void
}

export interface Reservation {
  /** Whether it is lost, which may be so before `onLost` is called. */
  readonly lost?: boolean
  /** Calls `onLost` now, if that is due. */
  check?(): void
  /** Does not reject. */
  release(): void | Promise<void>
}

export interface StoreCheckpoint extends Checkpoint {
  [STORE]?: {
    /** The same for every checkpoint that is kept in the same place. */
    key: unknown
    /** Set if a second stream waits its turn. Such a store has time limits of its own. */
    hasStandby?: boolean
    /** Reserves the store for one stream. */
    reserve?(applicant: Applicant): Promise<Reservation>
  }
}

/** A checkpoint for the life of the process. With it, RxJS's `retry` and `repeat` go on where they were. */
export function memoryCheckpoint(): Checkpoint {
  let saved: string | undefined
  return { load: () => Promise.resolve(saved), save: (id) => Promise.resolve(void (saved = id)) }
}

/** `localStorage`, or anything like it, sync or async. */
export interface CheckpointStorage {
  /** The saved id, or nothing if there is none. */
  getItem(key: string): string | null | undefined | PromiseLike<string | null | undefined>
  /** Saves the id. A returned promise is awaited. */
  setItem(key: string, value: string): unknown
}

/** Names the place of a key in a storage or a client, without keeping that object alive. */
export function storeKey(holder: object, key: string): string {
  return `${identityOf(holder)} ${key}`
}

/** A checkpoint that keeps the id, as it is, under `key`. */
export function storageCheckpoint(storage: CheckpointStorage, key: string): Checkpoint {
  hasMethods('getItem', 'setItem')(storage, 'storage')
  aName(key, 'key')
  const checkpoint: StoreCheckpoint = {
    load: async () => (await storage.getItem(key)) ?? undefined,
    save: async (id) => void (await storage.setItem(key, id)),
    [STORE]: { key: storeKey(storage, key) },
  }
  return checkpoint
}
