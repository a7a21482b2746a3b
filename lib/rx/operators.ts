import { filter, type MonoTypeOperatorFunction, type OperatorFunction } from '#rxjs'
import { withReceipts } from '../delivery/receipts.js'
import { invalid, ShotgunError } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { isThenable } from '../util/async.js'
import { aFunction, aString, checkOptions, countFrom } from '../util/checks.js'
import { mapInOrder, SKIP } from './map-in-order.js'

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

/** Replaces `data` by its parsed value, validated if there is a schema. Events with empty data are skipped. */
export function parseJson<T = unknown>(schema?: Schema<T>): OperatorFunction<SseEvent, SseEvent<T>> {
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
    throw invalid('schema must be a Standard Schema, such as one from zod or valibot')
  }
  return mapInOrder<SseEvent, SseEvent<T>>((event) => {
    if (event.data.trim() === '') return SKIP
    const value = parse(event)
    if (!schema) return { ...event, data: value as T }
    const result = schema['~standard'].validate(value)
    return isThenable(result) ? result.then((settled) => accept(event, settled)) : accept(event, result)
  }, 1)
}

/**
 * Emits what `work` resolves to, in the order of the input, and holds each event until then. The server goes at the
 * pace of the work, and the checkpoint stays behind it. `signal` aborts when the result is no longer wanted.
 */
export function mapAsync<T, R>(
  work: (value: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: { concurrency?: number } = {},
): OperatorFunction<T, R> {
  aFunction(work, 'work')
  checkOptions(options, { concurrency: countFrom(1) })
  return mapInOrder<T, R>(async (value, job) => {
    const { signal } = (job.controller = new AbortController())
    return withReceipts(undefined, () => work(value, signal))
  }, options.concurrency ?? 1)
}

function parse(event: SseEvent): unknown {
  try {
    return JSON.parse(event.data)
  } catch (cause) {
    throw new ShotgunError('invalid_data', `The data of ${describe(event)} is not JSON`, { cause })
  }
}

function accept<T>(event: SseEvent, result: Validation<T>): SseEvent<T> {
  if (!result.issues) return { ...event, data: result.value }
  const { message = '', path = [] } = result.issues[0] ?? {}
  const where = ['data', ...path.map((step) => String(typeof step === 'object' ? step.key : step))].join('.')
  const problem = `The data of ${describe(event)} does not match the schema at ${where}: ${message}`
  throw new ShotgunError('invalid_data', problem, { cause: result.issues })
}

function describe({ id }: SseEvent): string {
  return id === '' ? 'an event with no id' : `the event with id ${JSON.stringify(id)}`
}
