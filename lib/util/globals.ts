/** `persisted` is set on a `pagehide` into the back/forward cache. */
type Listener = (event: { persisted?: boolean }) => void

interface Listenable {
  addEventListener?(type: string, listener: Listener): void
  removeEventListener?(type: string, listener: Listener): void
}

/** What a page or a worker has, and other runtimes may lack. */
interface BrowserGlobals extends Listenable {
  document?: Listenable & { baseURI?: string; visibilityState?: string; hidden?: boolean }
  location?: { href: string }
  navigator?: { userAgent?: string; locks?: unknown }
}

export const browser = globalThis as BrowserGlobals

export function inWorker(): boolean {
  return 'importScripts' in browser
}

/** A page or one of its workers: where CORS applies, and `fetch` hides redirects. */
export function inBrowser(): boolean {
  return 'document' in browser || inWorker()
}

/** For what only a request would otherwise show. Other engines name WebKit 537. */
export function inWebKit(): boolean {
  return /AppleWebKit\/6/.test(browser.navigator?.userAgent ?? '')
}

/** Returns the way to stop listening. */
export function listen(target: Listenable, type: string, listener: Listener): () => void {
  target.addEventListener?.(type, listener)
  return () => target.removeEventListener?.(type, listener)
}

/** What a relative URL is resolved against. */
export function baseUrl(): string | undefined {
  return browser.document?.baseURI ?? browser.location?.href
}

/** One value for the whole process or page, so that the two builds of this package work together. */
export function sharedByBuilds<T>(name: string, initial: T): T {
  return ((globalThis as Record<symbol, T | undefined>)[Symbol.for(`shotgun-sse.${name}`)] ??= initial)
}
