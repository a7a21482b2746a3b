import { invalid } from '../errors.js'

/** Throws `invalid_argument`, naming the value but never showing it: it may be a secret. */
export type Check = (value: unknown, name: string) => void

/** One check for every key, so that an option cannot be added to a type and forgotten here. */
export type Checks<Options> = Record<keyof Options, Check>

export function must(expectation: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) throw invalid(`${name} must be ${expectation}`)
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** An object that keeps its content in its keys, unlike a Map, a Promise or a Date. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

interface GlobalClasses {
  ArrayBuffer: ArrayBuffer
  Blob: Blob
  FormData: FormData
  URL: URL
  URLSearchParams: URLSearchParams
}

/** Like `instanceof`, also where the class is missing, or the value is from another realm, as it may be in Jest. */
export function isInstance<Name extends keyof GlobalClasses>(value: unknown, name: Name): value is GlobalClasses[Name] {
  if (!isObject(value)) return false
  if (Object.prototype.toString.call(value) === `[object ${name}]`) return true
  const globalClass = (globalThis as Record<string, unknown>)[name]
  return typeof globalClass === 'function' && value instanceof globalClass
}

export function hasMethods(...names: string[]): Check {
  return must(
    `an object with the methods ${names.join(', ')}`,
    (value) => isObject(value) && names.every((name) => typeof value[name] === 'function'),
  )
}

export function oneOf(...choices: string[]): Check {
  return must(`one of '${choices.join("', '")}'`, (value) => choices.includes(value as string))
}

export function countFrom(least: number): Check {
  return must(
    `a whole number from ${least} up, or Infinity`,
    (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= least),
  )
}

export const aBoolean = must('true or false', (value) => typeof value === 'boolean')
export const aString = must('a string', (value) => typeof value === 'string')
export const aName = must('a string that is not empty', (value) => typeof value === 'string' && value !== '')
export const aFunction = must('a function', (value) => typeof value === 'function')
export const aSignal = must(
  'an AbortSignal',
  (value) => isObject(value) && typeof value.aborted === 'boolean' && typeof value.addEventListener === 'function',
)
export const aDelay = must('a number of milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0)
export const aTimeout = must(
  'a number of milliseconds above 0, or Infinity',
  (value) => typeof value === 'number' && value > 0,
)

/** For a value that is checked where it is converted. */
export const checkedOnUse: Check = () => {}

/** An option that is `undefined` counts as not given. `parent` names the option that these are the members of. */
export function checkOptions(options: unknown, checks: Record<string, Check>, parent?: string): void {
  if (!isRecord(options)) throw invalid(`${parent ?? 'options'} must be an object`)
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue
    const name = parent ? `${parent}.${key}` : key
    if (!Object.hasOwn(checks, key))
      throw invalid(`Unknown option ${JSON.stringify(name)}; this call takes ${Object.keys(checks).join(', ')}`)
    checks[key]!(value, name)
  }
}

export function nested<Options>(checks: Checks<Options>): Check {
  return (value, name) => checkOptions(value, checks, name)
}

/** Like a spread, except that `undefined` does not replace a value. */
export function withDefaults<Options extends object>(defaults: Options, given: Partial<Options> | undefined): Options {
  if (!given) return defaults
  const merged = { ...defaults }
  for (const key in given) if (given[key] !== undefined) merged[key] = given[key]
  return merged
}
