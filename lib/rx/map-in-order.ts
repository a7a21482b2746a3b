import { runtime } from '#runtime'
import { Observable, type OperatorFunction } from '#rxjs'
import { abandon, hold, NO_RECEIPTS, release, withReceipts, type Receipts } from '../delivery/receipts.js'
import { isThenable } from '../util/async.js'
import { Queue } from '../util/queue.js'
import { Upstream } from './upstream.js'

/** A result that is not emitted. */
export const SKIP: unique symbol = Symbol()

/** The work on one value, as the step sees it. */
export interface Job {
  /** A step may set this, to be told when its result is no longer wanted. */
  controller?: AbortController | undefined
}

export type Step<T, R> = (value: T, job: Job) => R | typeof SKIP | PromiseLike<R>

interface HeldJob<T, R> extends Job {
  readonly value: T
  readonly receipts: Receipts | undefined
  outcome?: { result: R | typeof SKIP } | { error: unknown }
}

/** Emits the results of `step` in the order of the input, and holds each event until its result has been emitted. */
export function mapInOrder<T, R>(step: Step<T, R>, concurrency: number): OperatorFunction<T, R> {
  return (source) =>
    new Observable((subscriber) => {
      const inContext = runtime.captureContext()
      const waiting = new Queue<HeldJob<T, R>>()
      /** Begun and not yet emitted, in order. */
      const started = new Queue<HeldJob<T, R>>()
      let running = 0
      let advancing = false
      /** Announces the end of the source, once the results before it are out. */
      let end: (() => void) | undefined

      const drop = (jobs: HeldJob<T, R>[]): void => {
        for (const job of jobs) {
          if (!job.outcome) job.controller?.abort()
          abandon(job.receipts, 'work')
        }
      }

      const settle = (job: HeldJob<T, R>, outcome: HeldJob<T, R>['outcome'] & object): void => {
        running--
        job.outcome = outcome
        if ('error' in outcome) {
          // Nothing after this value will be emitted. The work before it goes on.
          upstream.unsubscribe()
          const jobs = started.removeAll()
          const later = jobs.splice(jobs.indexOf(job) + 1 || jobs.length)
          for (const earlier of jobs) started.push(earlier)
          drop([...later, ...waiting.removeAll()])
        }
        advance()
      }

      const start = (job: HeldJob<T, R>, run = () => step(job.value, job)): void => {
        running++
        started.push(job)
        try {
          const result = run()
          if (!isThenable(result)) return settle(job, { result })
          void Promise.resolve(result).then(
            (result) => settle(job, { result }),
            (error: unknown) => settle(job, { error }),
          )
        } catch (error) {
          settle(job, { error })
        }
      }

      /** With nothing before it, a step that answers at once needs no hold. */
      const runAtOnce = (value: T): void => {
        const job: Job = {}
        try {
          const result = step(value, job)
          if (isThenable(result)) start(Object.assign(job, { value, receipts: hold('work') }), () => result)
          else if (result !== SKIP) subscriber.next(result)
        } catch (error) {
          subscriber.error(error)
        }
      }

      const emit = ({ receipts, outcome }: HeldJob<T, R>): void => {
        withReceipts(receipts, () => {
          if ('error' in outcome!) subscriber.error(outcome.error)
          else if (outcome!.result !== SKIP) subscriber.next(outcome!.result)
        })
        if ('error' in outcome!) abandon(receipts, 'work')
        else release(receipts, 'work')
      }

      const advance = (): void => {
        // Emitting or releasing may bring the next value. The loop that is running sees it.
        if (advancing) return
        advancing = true
        inContext(() => {
          while (!subscriber.closed) {
            if (started.at(0)?.outcome) emit(started.shift()!)
            else if (running < concurrency && waiting.length > 0) start(waiting.shift()!)
            else break
          }
          advancing = false
          if (end && started.length + waiting.length === 0) withReceipts(NO_RECEIPTS, end)
        })
      }

      const endWith = (announce: () => void): void => {
        end = announce
        advance()
      }

      const dropAll = (): void => drop([...started.removeAll(), ...waiting.removeAll()])
      subscriber.add(dropAll)
      const upstream = new Upstream<T>(subscriber, {
        next(value) {
          if (advancing || started.length + waiting.length > 0) waiting.push({ value, receipts: hold('work') })
          else {
            advancing = true
            runAtOnce(value)
            advancing = false
          }
          // The step itself may have ended the subscription.
          if (subscriber.closed) dropAll()
          else if (end || waiting.length > 0) advance()
        },
        error: (error) => endWith(() => subscriber.error(error)),
        complete: () => endWith(() => subscriber.complete()),
      })
      upstream.connect(source)
    })
}
