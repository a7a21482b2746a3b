export interface Listenable {
  addEventListener?(type: string, listener: (event: { persisted?: boolean }) => void): void
  removeEventListener?(type: string, listener: (event: { persisted?: boolean }) => void): void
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

/** What a relative URL is resolved against. */
export function baseUrl(): string | undefined {
  return browser.document?.baseURI ?? browser.location?.href
}
