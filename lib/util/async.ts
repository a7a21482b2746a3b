import { ShotgunError } from '../errors.js'

export function noop(): void {}

/** Calls back in a microtask. Unlike `queueMicrotask`, fake timers leave this alone. */
export function soon(callback: () => void): void {
  void Promise.resolve().then(callback)
}

/** For a promise that callers may ignore, because its failure is also reported elsewhere. */
export function ignorable<T>(promise: Promise<T>): Promise<T> {
  promise.catch(noop)
  return promise
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'
}

export function abortError(signal: AbortSignal): ShotgunError {
  return new ShotgunError('aborted', 'The request was aborted by its signal', { cause: signal.reason })
}

const watchers = new WeakMap<AbortSignal, Set<() => void>>()

/** Returns the way to stop watching. A signal gets one listener however many requests share it. */
export function onAbort(signal: AbortSignal | undefined, callback: (error: ShotgunError) => void): () => void {
  if (!signal) return noop
  const callbacks = watchers.get(signal) ?? new Set()
  watchers.set(signal, callbacks)
  // Adding the same listener again does nothing.
  signal.addEventListener('abort', callWatchers)
  const watcher = (): void => callback(abortError(signal))
  callbacks.add(watcher)
  return () => {
    callbacks.delete(watcher)
    if (callbacks.size === 0) signal.removeEventListener('abort', callWatchers)
  }
}

function callWatchers(this: AbortSignal): void {
  for (const watcher of watchers.get(this)!) watcher()
}
