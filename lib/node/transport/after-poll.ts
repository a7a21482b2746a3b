import { setImmediate } from 'node:timers'

/** Calls back once the event loop has read its sockets, whichever phase it is in now. */
export function afterPoll(callback: () => void): void {
  setImmediate(() => setImmediate(callback))
}
