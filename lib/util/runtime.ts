import type { Bytes } from '#platform-types'

/** Calls a function, or a method of `self`, in the async context that was current when this was captured. */
export type InContext = <Result, Argument = void>(
  run: (argument: Argument) => Result,
  argument?: Argument,
  self?: object,
) => Result

/** What Node has, or does faster. */
export interface Runtime {
  /** The same memory, as the type that users get. */
  asBytes(bytes: Uint8Array): Bytes
  allocate(size: number): Bytes
  /** The nearest line feed at `from` or after it, or before it; or -1. */
  findLF(bytes: Bytes, from: number): number
  findLastLF(bytes: Bytes, from: number): number
  /** Decodes UTF-8 into one string for each piece that `cut` finds. `width` is the bytes in a code unit. */
  decodePieces?(bytes: Bytes, cut: (text: Bytes, width: number) => number[]): string[] | undefined
  captureContext(): InContext
  /** Calls back once every pending promise continuation has run. */
  afterMicrotasks(callback: () => void): void
  /** Calls back once the event loop has read its sockets. */
  nextTurn(callback: () => void): void
  warn(message: string): void
  publish?(notice: object): void
  statusText?(statusCode: number): string | undefined
}

const direct: InContext = (run, argument, self) => run.call(self, argument!)
const later = (callback: () => void): void => void setTimeout(callback)

/** These work anywhere. The Node entry replaces them when it is loaded. */
export const runtime: Runtime = {
  asBytes: (bytes) => bytes as Bytes,
  allocate: (size) => new Uint8Array(size) as Bytes,
  findLF: (bytes, from) => bytes.indexOf(0x0a, from),
  findLastLF: (bytes, from) => bytes.lastIndexOf(0x0a, from),
  captureContext: () => direct,
  afterMicrotasks: later,
  nextTurn: later,
  warn: (message) => console.warn(`ShotgunWarning: ${message}`),
}
