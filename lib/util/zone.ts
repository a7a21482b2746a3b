import type { InContext } from './runtime.js'

interface Zone {
  run<Result>(run: (argument: never) => Result, self: undefined, args: unknown[]): Result
}

/** Adds the current zone to a context, where zone.js is loaded. It cannot follow a native `await` by itself. */
export function withZone(inContext: InContext): InContext {
  const zones = (globalThis as { Zone?: { current?: Zone } }).Zone
  const zone = zones?.current
  if (!zone) return inContext
  return (run, argument) =>
    inContext(() => (zones.current === zone ? run(argument!) : zone.run(run, undefined, [argument])))
}
