import { NavigationWatcher } from '../browser/navigation-watcher.js'
import { PageWatcher, type PageListener } from '../browser/page-watcher.js'
import { isSafe } from '../http/transport.js'
import type { StreamConfig } from './config.js'

/** After a thaw, a stream that loses nothing by reconnecting waits no longer than this for a sign of life. */
const THAW_WAIT = 2000

export type SuspendReason = 'frozen' | 'cached' | 'hidden'

/** What these rules need of a stream. */
export interface StreamInPage extends Pick<PageListener, 'onPageChange'> {
  readonly canReconnect: boolean
  readonly lastEventId: string
  /** Whether its latest attempt has had a response. */
  readonly hasResponse: boolean
  expectBytesWithin(limit: number): void
}

/** What the life of a page means for one stream. */
export class PageRules {
  readonly #config: StreamConfig
  readonly #stream: StreamInPage
  readonly #page: PageWatcher
  /** Set until the stream has opened, if a navigation could end it. */
  navigation: NavigationWatcher | undefined

  /** Gives nothing where there is no page. */
  static start(config: StreamConfig, stream: StreamInPage): PageRules | undefined {
    const listener = { onPageChange: () => stream.onPageChange(), onThaw: () => rules!.#onThaw() }
    const page = PageWatcher.start(listener, config.options.hiddenTimeout)
    const rules: PageRules | undefined = page && new PageRules(config, stream, page)
    return rules
  }

  private constructor(config: StreamConfig, stream: StreamInPage, page: PageWatcher) {
    this.#config = config
    this.#stream = stream
    this.#page = page
    if (this.#mayAskAgain && !config.options.waitForServer) this.navigation = new NavigationWatcher()
  }

  /** Set while the stream is to have no request. */
  get reasonToSuspend(): SuspendReason | undefined {
    const { away, longHidden } = this.#page
    // A GET that has no response yet loses nothing either.
    if (away && (this.#canResumeById || (this.#mayAskAgain && !this.#stream.hasResponse))) return away
    return longHidden && this.#stream.canReconnect ? 'hidden' : undefined
  }

  onOpen(): void {
    this.navigation?.stop()
    this.navigation = undefined
  }

  stop(): void {
    this.#page.stop()
    this.navigation?.stop()
  }

  get #mayAskAgain(): boolean {
    return this.#stream.canReconnect && isSafe(this.#config.request.method)
  }

  get #canResumeById(): boolean {
    return this.#stream.canReconnect && this.#stream.lastEventId !== ''
  }

  /** Once bytes have come during a freeze, Chromium hands over no more of that body, and never fails it. */
  #onThaw(): void {
    const { timeout } = this.#config
    this.#stream.expectBytesWithin(this.#canResumeById ? Math.min(timeout, THAW_WAIT) : timeout)
  }
}
