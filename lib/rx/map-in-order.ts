import { runtime } from '#runtime'
import { Observable, type OperatorFunction, type Subscriber } from '#rxjs'
import { abandon, current, hold, release, withReceipts, type Receipts } from '../delivery/receipts.js'
import { isThenable } from '../util/async.js'
import { Queue } from '../util/queue.js'
import { stageOf, type Stage } from './stage.js'
import { Upstream } from './upstream.js'

/** A result that is not emitted. Its events are done. */
export const SKIP: unique symbol = Symbol()
/** A result that is not emitted, because the work was not begun. Its events are to come again. */
export const NOT_BEGUN: unique symbol = Symbol()

type Result<R> = R | typeof SKIP | typeof NOT_BEGUN

/** The work on one value, as the step sees it. */
export interface Job {
  readonly receipts: Receipts | undefined
  /** A step may set this, to be told when its result is no longer wanted. */
  controller?: AbortController | undefined
}

export type Step<T, R> = (value: T, job: Job) => Result<R> | PromiseLike<Result<R>>

export interface Limits<T> {
  concurrency: number
  /** Values with the same key are worked on one at a time. */
  key?: ((value: T) => unknown) | undefined
}

type Outcome<R> = { result: Result<R> } | { error: unknown }

interface HeldJob<T, R> extends Job {
  readonly value: T
  key?: unknown
  /** The job that waits for this one's key. */
  nextOfKey?: HeldJob<T, R>
  outcome?: Outcome<R>
  dropped?: boolean
}

/** Emits the results of `step` in the order of the input, and holds each event until its result has been emitted. */
export function mapInOrder<T, R>(step: Step<T, R>, limits: Limits<T>): OperatorFunction<T, R> {
  return (source) => new Observable((subscriber) => new OrderedJobs(subscriber, step, limits).upstream.connect(source))
}

/** The jobs of one subscription. */
class OrderedJobs<T, R> {
  readonly upstream: Upstream<T>
  readonly #subscriber: Subscriber<R>
  readonly #stage: Stage
  readonly #step: Step<T, R>
  readonly #limits: Limits<T>
  readonly #inContext = runtime.captureContext()
  /** Those that wait for a place among the running. */
  readonly #waiting = new Queue<HeldJob<T, R>>()
  /** Those before them, in order, until they are emitted: running, finished, or waiting for their key. */
  readonly #admitted = new Queue<HeldJob<T, R>>()
  /** Those whose key has just become free. */
  readonly #unblocked = new Queue<HeldJob<T, R>>()
  /** The latest admitted job of each key that is busy. */
  readonly #lastOfKey = new Map<unknown, HeldJob<T, R>>()
  #running = 0
  /** Emitting or releasing may bring the next value. The loop that is running sees it. */
  #advancing = false
  /** The end of the source, which follows the results before it, and holds the event that it came with. */
  #end: { announce: () => void; receipts: Receipts | undefined } | undefined

  constructor(subscriber: Subscriber<R>, step: Step<T, R>, limits: Limits<T>) {
    this.#subscriber = subscriber
    this.#stage = stageOf(subscriber)
    this.#step = step
    this.#limits = limits
    subscriber.add(() => this.#dropAll())
    const onValue = (value: T): void => this.#onValue(value)
    this.upstream = new Upstream<T>(subscriber, {
      next: (value) => this.#inContext(onValue, value),
      error: (error) => this.#onEnd(() => subscriber.error(error)),
      complete: () => this.#onEnd(() => subscriber.complete()),
    })
  }

  get #isEmpty(): boolean {
    return this.#admitted.length + this.#waiting.length === 0
  }

  #onValue(value: T): void {
    if (this.#advancing || !this.#isEmpty || this.#limits.key) this.#waiting.push({ value, receipts: hold('work') })
    else this.#runAtOnce(value)
    // The step itself may have ended the subscription.
    if (this.#subscriber.closed) this.#dropAll()
    else if (this.#end || this.#waiting.length > 0) this.#advance()
  }

  #onEnd(announce: () => void): void {
    this.#end = { announce, receipts: hold('work') }
    this.#advance()
  }

  /** With nothing before it, a step that answers at once needs no hold. */
  #runAtOnce(value: T): void {
    const job: HeldJob<T, R> = { value, receipts: current.receipts }
    this.#advancing = true
    try {
      const result = this.#step(value, job)
      if (result === NOT_BEGUN || isThenable(result)) {
        hold('work')
        this.#admitted.push(job)
        this.#start(job, () => Promise.resolve(result))
      } else if (result !== SKIP) this.#subscriber.next(result)
    } catch (error) {
      this.#subscriber.error(error)
    }
    this.#advancing = false
  }

  #advance(): void {
    if (this.#advancing) return
    this.#advancing = true
    this.#inContext(() => {
      while (!this.#stage.closed) {
        if (this.#admitted.at(0)?.outcome) this.#emit(this.#admitted.shift()!)
        else if (this.#unblocked.length > 0) this.#start(this.#unblocked.shift()!)
        else if (this.#waiting.length > 0 && this.#running < this.#limits.concurrency)
          this.#admit(this.#waiting.shift()!)
        else break
      }
      this.#advancing = false
      if (this.#isEmpty) this.#passEnd()
    })
  }

  #admit(job: HeldJob<T, R>): void {
    this.#admitted.push(job)
    if (!this.#limits.key) return this.#start(job)
    try {
      job.key = this.#limits.key(job.value)
    } catch (error) {
      return this.#settle(job, { error })
    }
    const before = this.#lastOfKey.get(job.key)
    this.#lastOfKey.set(job.key, job)
    if (before) before.nextOfKey = job
    else this.#start(job)
  }

  #start(job: HeldJob<T, R>, run = () => this.#step(job.value, job)): void {
    if (job.dropped) return
    const finish = (outcome: Outcome<R>): void => {
      this.#running--
      if (job.nextOfKey) this.#unblocked.push(job.nextOfKey)
      else this.#lastOfKey.delete(job.key)
      this.#settle(job, outcome)
    }
    this.#running++
    try {
      const result = run()
      if (!isThenable(result)) return finish({ result })
      void Promise.resolve(result).then(
        (result) => finish({ result }),
        (error: unknown) => finish({ error }),
      )
    } catch (error) {
      finish({ error })
    }
  }

  #settle(job: HeldJob<T, R>, outcome: Outcome<R>): void {
    job.outcome = outcome
    // Nothing after a failure will be emitted. The work before it goes on, but the source need not.
    if ('error' in outcome && !job.dropped && job !== this.#admitted.at(0)) {
      this.upstream.leave()
      const jobs = this.#admitted.removeAll()
      const later = jobs.splice(jobs.indexOf(job) + 1)
      for (const earlier of jobs) this.#admitted.push(earlier)
      this.#drop([...later, ...this.#waiting.removeAll()])
    }
    this.#advance()
  }

  #emit({ receipts, outcome }: HeldJob<T, R>): void {
    if ('error' in outcome!) withReceipts(receipts, () => this.#subscriber.error(outcome.error))
    else if (outcome!.result === NOT_BEGUN) return abandon(receipts, 'work')
    else if (outcome!.result !== SKIP) withReceipts(receipts, () => this.#subscriber.next(outcome!.result as R))
    release(receipts, 'work')
  }

  #passEnd(): void {
    const end = this.#end
    this.#end = undefined
    if (end && !this.#stage.closed) withReceipts(end.receipts, end.announce)
    release(end?.receipts, 'work')
  }

  #dropAll(): void {
    this.#drop([...this.#admitted.removeAll(), ...this.#waiting.removeAll()])
    this.#passEnd()
  }

  #drop(jobs: HeldJob<T, R>[]): void {
    for (const job of jobs) job.dropped = true
    for (const job of jobs) {
      if (!job.outcome) job.controller?.abort()
      this.#stage.dropWork(job.receipts)
      release(job.receipts, 'work')
    }
  }
}
