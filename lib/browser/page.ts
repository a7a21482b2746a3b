interface BrowserGlobals {
  location?: { href: string }
  addEventListener?(type: string, listener: () => void): void
  removeEventListener?(type: string, listener: () => void): void
}

export const browser = globalThis as BrowserGlobals

/** A page or one of its workers: where CORS applies, and `fetch` hides redirects. */
export function inBrowser(): boolean {
  return 'document' in browser || 'importScripts' in browser
}
