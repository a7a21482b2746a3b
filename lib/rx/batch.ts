import { runtime } from '#runtime'
import { Observable, type OperatorFunction } from '#rxjs'
import type { Receipt } from '../delivery/pending-events.js'
import { hold, listOf, release, withReceipts } from '../delivery/receipts.js'
import { invalid } from '../errors.js'
import { aDelay, checkOptions, countFrom } from '../util/checks.js'
import { startTimer, type Timer } from '../util/timers.js'
import { stageOf } from './stage.js'
import { Upstream } from './upstream.js'

export interface BatchOptions {
  /** The most values in a batch. */
  size: number
  /** Emit so many milliseconds after the first value, at the latest. Default: never. */
  within?: number
}

interface OpenBatch<T> {
  readonly values: T[]
  /** `undefined` while no value has come from a delivery. */
  receipts: Receipt[] | undefined
  /** Emits this batch, if it is still open. */
  readonly flush: () => void
  readonly timer: Timer
}

/**
 * Gathers values into arrays, and holds their events meanwhile. A batch is emitted when it has `size` values, `within`
 * ms after its first, when the source's queue is full, and at the end. It is never empty.
 */
export function batch<T>(options: BatchOptions): OperatorFunction<T, T[]> {
  checkOptions(options, { size: countFrom(1), within: aDelay })
  const { size, within = Infinity } = options
  if (size === undefined) throw invalid('batch needs a size')

  return (source) =>
    new Observable((subscriber) => {
      const inContext = runtime.captureContext()
      const stage = stageOf(subscriber)
      let open: OpenBatch<T> | undefined

      const take = (): OpenBatch<T> | undefined => {
        const taken = open
        open = undefined
        clearTimeout(taken?.timer)
        return taken
      }
      const emit = (): void => {
        const taken = stage.closed ? undefined : take()
        if (!taken) return
        inContext(() => withReceipts(taken.receipts, () => subscriber.next(taken.values)))
        release(taken.receipts, taken.flush)
      }
      const start = (): OpenBatch<T> => {
        const flush = (): void => void (open?.flush === flush && emit())
        return { values: [], receipts: undefined, flush, timer: startTimer(within, flush) }
      }
      const end = (announce: () => void): void => {
        emit()
        announce()
      }

      subscriber.add(() => {
        const taken = take()
        if (!taken) return
        stage.dropWork(taken.receipts)
        release(taken.receipts, taken.flush)
      })
      new Upstream<T>(subscriber, {
        next(value) {
          open ??= start()
          const held = hold(open.flush)
          if (held) open.receipts ??= []
          for (const receipt of listOf(held)) open.receipts!.push(receipt)
          if (open.values.push(value) >= size) emit()
        },
        error: (error) => end(() => subscriber.error(error)),
        complete: () => end(() => subscriber.complete()),
      }).connect(source)
    })
}
