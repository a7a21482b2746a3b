/** Calls a function in the async context that was current when this was captured. */
export type InContext = <Result, Argument = void>(run: (argument: Argument) => Result, argument?: Argument) => Result

/**
 * What differs between Node and the web. The core imports it as `#runtime`, which each build's tsconfig points at
 * its own: ../node/runtime.ts or ../browser/runtime.ts. `Bytes` is the type that users get.
 */
export interface Runtime<Bytes extends Uint8Array> {
  /** The same memory, as that type. */
  asBytes(bytes: Uint8Array): Bytes
  allocate(size: number): Bytes
  encodeText(text: string): Uint8Array
  /** UTF-8 as text, with any byte-order mark kept. */
  decodeText(bytes: Uint8Array): string
  /**
   * The same for much text at once, if there is a faster way: one string for each piece that `cut` finds.
   * `width` is the bytes in a code unit of what it is given.
   */
  decodePieces?(bytes: Bytes, cut: (text: Bytes, width: number) => number[]): string[] | undefined
  /** The body for a form, and its content type. Without this, `fetch` is given the form. */
  encodeForm?(form: FormData): [Blob, type: string]
  captureContext(): InContext
  /** Calls back once every pending promise continuation has run. */
  afterMicrotasks(callback: () => void): void
  /** Calls back once the event loop has read its sockets. */
  nextTurn(callback: () => void): void
  warn(message: string): void
  publish?(notice: object): void
  statusText?(statusCode: number): string | undefined
}
