import { filter, type MonoTypeOperatorFunction, type OperatorFunction } from '#rxjs'
import { isHalted, listOf, withReceipts } from '../delivery/receipts.js'
import { hasCode, invalid, ShotgunError } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { isThenable } from '../util/async.js'
import { aFunction, aString, checkOptions, countFrom } from '../util/checks.js'
import { mapInOrder, NOT_BEGUN, SKIP, type Job, type Step } from './map-in-order.js'

interface Issue {
  readonly message: string
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined
}

type Validation<T> = { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] }

/** The part of Standard Schema that is used. Schemas from zod, valibot and others have it. */
export interface Schema<T> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validation<T> | Promise<Validation<T>>
  }
}

/** Keeps the events that have one of these names. */
export function ofType<E extends { event: string }>(...names: string[]): MonoTypeOperatorFunction<E> {
  if (names.length === 0) throw invalid('ofType needs at least one name')
  for (const name of names) aString(name, 'Each name given to ofType')
  return filter(({ event }) => names.includes(event))
}

export interface ParseJsonOptions {
  /**
   * Gets each event that would have been an `invalid_data` error. Once it has settled the event is skipped, and done.
   * Its throw is the pipe's error. Default: such an event ends the pipe.
   */
  onInvalid?: (event: SseEvent, error: ShotgunError) => unknown
}

/** Replaces `data` by its parsed value, validated if there is a schema. Events with empty data are skipped. */
export function parseJson<T = unknown>(
  schema?: Schema<T>,
  options: ParseJsonOptions = {},
): OperatorFunction<SseEvent, SseEvent<T>> {
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
    throw invalid('schema must be a Standard Schema, such as one from zod or valibot')
  }
  checkOptions(options, { onInvalid: aFunction })
  const { onInvalid } = options

  const reject = (event: SseEvent, job: Job, problem: string, cause: unknown): ReturnType<Step<SseEvent, never>> => {
    const which = event.id === '' ? 'an event with no id' : `the event with id ${JSON.stringify(event.id)}`
    const error = new ShotgunError('invalid_data', `The data of ${which} ${problem}`, { cause })
    if (!onInvalid) throw error
    if (isHalted(job.receipts)) return NOT_BEGUN
    const result = withReceipts(undefined, () => onInvalid(event, error))
    return isThenable(result) ? Promise.resolve(result).then(() => SKIP) : SKIP
  }

  const step: Step<SseEvent, SseEvent<T>> = (event, job) => {
    if (event.data.trim() === '') return SKIP
    let data: T
    try {
      data = JSON.parse(event.data) as T
    } catch (cause) {
      return reject(event, job, 'is not JSON', cause)
    }
    if (!schema) return { ...event, data }
    const accept = (result: Validation<T>): ReturnType<typeof step> =>
      result.issues ? reject(event, job, mismatch(result.issues), result.issues) : { ...event, data: result.value }
    const result = schema['~standard'].validate(data)
    return isThenable(result) ? result.then(accept) : accept(result)
  }
  return mapInOrder(step, { concurrency: 1 })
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

function mismatch(issues: readonly Issue[]): string {
  const { message = '', path = [] } = issues[0] ?? {}
  const where = ['data', ...path.map((step) => String(typeof step === 'object' ? step.key : step))].join('.')
  return `does not match the schema at ${where}: ${message}`
}
