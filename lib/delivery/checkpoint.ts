import { aName, hasMethods } from '../util/checks.js'

/** Where a stream keeps its place from one run to the next. */
export interface Checkpoint {
  load(): Promise<string | undefined>
  save(id: string): Promise<void>
}

/** What a checkpoint of ours adds, under a key that users' own do not have. */
export const STORE: unique symbol = Symbol.for('shotgun-sse.store')

export interface StoreCheckpoint extends Checkpoint {
  [STORE]?: {
    /** The same for every checkpoint that is kept in the same place. */
    key: unknown
    /** Reserves the store for the feed at this URL, and resolves to the way to free it. */
    lock?(url: string): Promise<() => void>
  }
}

/** A checkpoint for the life of the process. With it, RxJS's `retry` and `repeat` go on where they were. */
export function memoryCheckpoint(): Checkpoint {
  let saved: string | undefined
  return { load: () => Promise.resolve(saved), save: (id) => Promise.resolve(void (saved = id)) }
}

/** `localStorage`, or anything like it, sync or async. */
export interface CheckpointStorage {
  getItem(key: string): string | null | undefined | PromiseLike<string | null | undefined>
  setItem(key: string, value: string): unknown
}

const storageNumbers = new WeakMap<CheckpointStorage, number>()
let storages = 0

/** A checkpoint that keeps the id, as it is, under `key`. */
export function storageCheckpoint(storage: CheckpointStorage, key: string): Checkpoint {
  hasMethods('getItem', 'setItem')(storage, 'storage')
  aName(key, 'key')
  if (!storageNumbers.has(storage)) storageNumbers.set(storage, ++storages)
  const checkpoint: StoreCheckpoint = {
    load: async () => (await storage.getItem(key)) ?? undefined,
    save: async (id) => void (await storage.setItem(key, id)),
    [STORE]: { key: `storage ${storageNumbers.get(storage)} ${key}` },
  }
  return checkpoint
}
