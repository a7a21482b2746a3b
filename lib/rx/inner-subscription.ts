import { abandon, listOf, release, type Receipts } from '../delivery/receipts.js'
import { noop } from '../util/async.js'
import type { AnySubscriber } from './subscribers.js'

/**
 * A subscription that an operator such as `mergeMap` has made for one value. A failure inside it may yet be dealt with
 * there, by `retry` or `catchError`. So the value's events are held until it closes, and are done if it succeeded.
 */
export class InnerSubscription {
  /** The subscriber by which it joins the outer pipe. */
  readonly last: AnySubscriber
  /** Whether it has completed, or the outer pipe has left on its result. */
  succeeded = false
  readonly #receipts: Receipts
  #holding = false
  /** Set once other events have come through, as in a group of `groupBy`. Then it is not one value's own. */
  #shared = false

  constructor(last: AnySubscriber, receipts: Receipts) {
    this.last = last
    this.#receipts = receipts
  }

  isFor(receipts: Receipts | undefined): boolean {
    if (this.#shared || listOf(receipts).length === 0) return false
    if (receipts === this.#receipts) return true
    const own = new Set(listOf(this.#receipts))
    return listOf(receipts).every((receipt) => own.has(receipt))
  }

  /** The receipts that a value inside it stands for. One that a delayed `retry` sends has come without any. */
  receiptsFor(receipts: Receipts | undefined): Receipts | undefined {
    if (listOf(receipts).length === 0) return this.#holding ? this.#receipts : receipts
    if (!this.isFor(receipts)) {
      this.#shared = true
      this.#letGo()
    }
    return receipts
  }

  onFailure(): void {
    this.succeeded = false
    if (this.#holding) return
    this.#holding = true
    for (const receipt of listOf(this.#receipts)) receipt.pending.hold(receipt, noop)
    this.last.add(() => this.#letGo())
  }

  #letGo(): void {
    if (!this.#holding) return
    this.#holding = false
    if (this.succeeded) release(this.#receipts, noop)
    else abandon(this.#receipts, noop)
  }
}
