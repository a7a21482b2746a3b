import type { OperatorFunction } from '#rxjs'
import { isHalted, withReceipts } from '../delivery/receipts.js'
import { invalid, ShotgunError } from '../errors.js'
import type { SseEvent } from '../sse/fields.js'
import { isThenable } from '../util/async.js'
import { aFunction, checkOptions, isRecord } from '../util/checks.js'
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

/** The events that have a schema for their name, as a union that `event` narrows. */
export type NamedEvent<Schemas> = {
  [Name in keyof Schemas & (string | number)]: {
    event: `${Name}`
    data: Schemas[Name] extends Schema<infer T> ? T : never
    id: string
  }
}[keyof Schemas & (string | number)]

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
  options?: ParseJsonOptions,
): OperatorFunction<SseEvent, SseEvent<T>>
/** The same with a schema for each event name. An event of any other name is skipped. */
export function parseJson<Schemas extends Record<string, Schema<unknown>>>(
  schemas: Schemas,
  options?: ParseJsonOptions,
): OperatorFunction<SseEvent, NamedEvent<Schemas>>
export function parseJson(
  given?: unknown,
  options: ParseJsonOptions = {},
): OperatorFunction<SseEvent, SseEvent<unknown>> {
  const byName = given === undefined || isSchema(given) ? undefined : readSchemas(given)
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

  const step: Step<SseEvent, SseEvent<unknown>> = (event, job) => {
    const schema = byName ? byName.get(event.event) : (given as Schema<unknown> | undefined)
    if ((byName && !schema) || event.data.trim() === '') return SKIP
    let data: unknown
    try {
      data = JSON.parse(event.data)
    } catch (cause) {
      return reject(event, job, 'is not JSON', cause)
    }
    if (!schema) return { ...event, data }
    const accept = (result: Validation<unknown>): ReturnType<typeof step> =>
      result.issues ? reject(event, job, mismatch(result.issues), result.issues) : { ...event, data: result.value }
    const result = schema['~standard'].validate(data)
    return isThenable(result) ? result.then(accept) : accept(result)
  }
  return mapInOrder(step, { concurrency: 1 })
}

function isSchema(value: unknown): value is Schema<unknown> {
  return typeof (value as Partial<Schema<unknown>> | null | undefined)?.['~standard']?.validate === 'function'
}

function readSchemas(given: unknown): Map<string, Schema<unknown>> {
  const schemas = isRecord(given) ? Object.entries(given) : []
  if (schemas.length > 0 && schemas.every(([, schema]) => isSchema(schema)))
    return new Map(schemas as [string, Schema<unknown>][])
  throw invalid(
    'schema must be a Standard Schema, such as one from zod or valibot, or an object with one for each event name',
  )
}

function mismatch(issues: readonly Issue[]): string {
  const { message = '', path = [] } = issues[0] ?? {}
  const where = ['data', ...path.map((step) => String(typeof step === 'object' ? step.key : step))].join('.')
  return `does not match the schema at ${where}: ${message}`
}
