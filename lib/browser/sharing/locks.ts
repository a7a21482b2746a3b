import { noop } from '../../util/async.js'
import type { Tab } from './tab.js'

export interface LockListener {
  onHeld(): void
  /** Another tab has taken the lock. */
  onLost?(): void
  /** The browser gives this page no locks, as in a sandboxed frame. */
  onRefused?(): void
}

/** Queues for a Web Lock, or with `steal` takes it. Returns the way to leave the queue, or to free the lock. */
export function requestLock(tab: Tab, name: string, listener: LockListener, steal = false): () => void {
  const controller = new AbortController()
  const { signal } = controller
  let release = noop
  const hold = (): Promise<void> =>
    new Promise((resolve) => {
      release = resolve
      if (signal.aborted) resolve()
      else listener.onHeld()
    })
  new Promise((resolve) => resolve(tab.locks.request(name, steal ? { steal } : { signal }, hold))).catch(
    (error: Error) => {
      if (signal.aborted) return
      // It may be stolen before `hold` has been called.
      controller.abort()
      listener[error.name === 'AbortError' ? 'onLost' : 'onRefused']?.()
    },
  )
  return () => {
    controller.abort()
    release()
  }
}
