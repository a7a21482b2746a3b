import { Subscriber, type Observable, type Observer } from '#rxjs'
import { noteErrorTaken } from './pipe.js'
import { stageOf, subscribing } from './stage.js'
import { reportingThrow } from './subscribers.js'

/** The subscription of an operator of ours to its source. As a `Subscriber` it is not taken for the end of the pipe. */
export class Upstream<T> extends Subscriber<T> {
  /** It ends with `downstream`. */
  constructor(downstream: Subscriber<never>, observer: Observer<T>) {
    super(observer)
    stageOf(this, downstream)
    downstream.add(this)
  }

  connect(source: Observable<T>): void {
    subscribing(this, () => source.subscribe(this))
  }

  protected override _error(error: unknown): void {
    noteErrorTaken(error, false)
    super._error(error)
  }

  leave(): void {
    reportingThrow(() => this.unsubscribe())
  }
}
