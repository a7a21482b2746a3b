import { filter, type MonoTypeOperatorFunction, type OperatorFunction } from '#rxjs'
import { isHalted, listOf, withReceipts } from '../delivery/receipts.js'
import { hasCode, invalid } from '../errors.js'
import { aFunction, aString, checkOptions, countFrom } from '../util/checks.js'
import { mapInOrder, NOT_BEGUN, type Job } from './map-in-order.js'

/** Keeps the events that have one of these names. */
export function ofType<E extends { event: string }>(...names: string[]): MonoTypeOperatorFunction<E> {
  if (names.length === 0) throw invalid('ofType needs at least one name')
  for (const name of names) aString(name, 'Each name given to ofType')
  return filter(({ event }) => names.includes(event))
}

export interface MapAsyncOptions<T> {
  /** The most calls of `work` at a time. Default 1. */
  concurrency?: number
  /**
   * Values with the same key run one at a time, in order. One that waits for its key takes no place in `concurrency`.
   * Keys are compared as a `Map` compares them. Default: no value waits for another.
   */
  key?: (value: T) => unknown
}

/**
 * Emits what `work` resolves to, in the order of the input, and holds each event until then. The server goes at the
 * pace of the work, and the checkpoint stays behind it. `signal` aborts when the result is no longer wanted, or
 * the checkpoint's lease is lost.
 */
export function mapAsync<T, R>(
  work: (value: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: MapAsyncOptions<T> = {},
): OperatorFunction<T, R> {
  aFunction(work, 'work')
  checkOptions(options, { concurrency: countFrom(1), key: aFunction })
  const { concurrency = 1, key } = options
  const call = async (value: T, job: Job): Promise<R> => {
    const controller = (job.controller = new AbortController())
    const { signal } = controller
    const receipts = listOf(job.receipts)
    for (const { pending } of receipts) pending.writer?.running?.add(controller)
    try {
      return await withReceipts(undefined, () => work(value, signal))
    } catch (error) {
      // What matters is that the lease was lost, and not how the work took its abort.
      throw hasCode(signal.reason, 'checkpoint') ? signal.reason : error
    } finally {
      for (const { pending } of receipts) pending.writer?.running?.delete(controller)
    }
  }
  return mapInOrder<T, R>((value, job) => (isHalted(job.receipts) ? NOT_BEGUN : call(value, job)), { concurrency, key })
}
