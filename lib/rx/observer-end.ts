import { Observable, type Observer } from '#rxjs'
import { abandon, current, fail, hold, release } from '../delivery/receipts.js'
import { isThenable } from '../util/async.js'
import { PipeEnd } from './pipe-end.js'

/** Has RxJS report an error that no observer takes, in the way that the application has configured. */
function reportUnhandled(error: unknown): void {
  new Observable((subscriber) => subscriber.error(error)).subscribe()
}

/** The end of a pipe at an observer, or at `forEach`. */
export class ObserverEnd<T> extends PipeEnd<T> {
  readonly #observer: Partial<Observer<T>>
  /** `forEach` ends on a failure of its callback. An observer goes on, as in RxJS. */
  readonly #endsOnFailure: boolean
  /** The calls whose promises hold an event. */
  #calls: Set<Promise<void>> | undefined
  #left = false

  constructor(observer: Partial<Observer<T>>, endsOnFailure: boolean) {
    super()
    this.#observer = observer
    this.#endsOnFailure = endsOnFailure
  }

  override unsubscribe(): void {
    this.#left = true
    super.unsubscribe()
  }

  protected override _next(value: T): void {
    const hasCheckpoint = this.inspect()
    try {
      const result: unknown = this.#observer.next?.(value)
      if (hasCheckpoint && isThenable(result)) this.#holdUntil(result)
    } catch (error) {
      fail(current.receipts)
      this.#onFailure(error)
    }
  }

  protected onEnd(): void {
    if (!this.writers) this.#announce()
    super.unsubscribe()
    if (this.writers) void this.#announceOnceSaved()
  }

  #holdUntil(result: PromiseLike<unknown>): void {
    const receipts = hold('work')
    const calls = (this.#calls ??= new Set())
    const call: Promise<void> = Promise.resolve(result)
      .then(
        () => release(receipts, 'work'),
        (error) => {
          abandon(receipts, 'work')
          this.#onFailure(error)
        },
      )
      .then(() => void calls.delete(call))
    calls.add(call)
  }

  #onFailure(error: unknown): void {
    if (!this.#endsOnFailure) reportUnhandled(error)
    else if (this.isStopped) this.failure ??= { error }
    else this.error(error)
  }

  async #announceOnceSaved(): Promise<void> {
    // The call that is running may have yet to return its promise.
    await Promise.resolve()
    if (this.#calls) await Promise.all(this.#calls)
    await this.saved()
    if (!this.#left) this.#announce()
  }

  #announce(): void {
    const observer = this.#observer
    try {
      if (!this.failure) observer.complete?.()
      else if (observer.error) observer.error(this.failure.error)
      else reportUnhandled(this.failure.error)
    } catch (error) {
      reportUnhandled(error)
    }
  }
}
