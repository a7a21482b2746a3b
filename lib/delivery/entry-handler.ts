import { toError, warn } from '../errors.js'
import { isThenable } from '../util/async.js'
import type { InContext } from '../util/runtime.js'
import type { Consumer, Item } from './delivery.js'
import { endEntry, itemEntry, type Entry, type EntrySource } from './entries.js'
import { fail, hold, release } from './receipts.js'

/** The consumer that calls `handleEvent`, one call at a time. */
export function entryHandler(source: EntrySource, handle: (entry: Entry) => unknown, inContext: InContext): Consumer {
  let failure: Error | undefined
  const onFailure = (item: Item, thrown: unknown): void => {
    fail(item)
    source.cancel((failure = toError(thrown)))
  }

  const take = (item: Item): void => {
    try {
      const result = handle(itemEntry(source, item))
      if (!isThenable(result)) return
      hold('block')
      void Promise.resolve(result)
        .catch((error) => onFailure(item, error))
        .then(() => release(item, 'block'))
    } catch (error) {
      onFailure(item, error)
    }
  }

  const end = (error: Error | undefined): void => {
    // A handler that has just failed cannot be counted on to report that.
    if (failure && !source.delivery.watchers?.size) warn('handleEvent failed, and its stream has ended', failure)
    const announce = async (): Promise<unknown> => await handle(endEntry(source, error))
    announce().catch((thrown) => warn('handleEvent failed on the end entry', thrown))
  }

  return { take: (item) => inContext(take, item), end: (error) => inContext(end, error) }
}
