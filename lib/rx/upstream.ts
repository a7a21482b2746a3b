import { Subscriber, type Observable, type Observer } from '#rxjs'
import { failEventsOnError } from './errors-in-pipes.js'

/** An operator's subscription to its source. As a `Subscriber` it is not taken for the end of the pipe. */
export class Upstream<T> extends Subscriber<T> {
  /** It ends with `downstream`. */
  constructor(downstream: Subscriber<never>, observer: Observer<T>) {
    super(observer)
    downstream.add(this)
    failEventsOnError(downstream)
    failEventsOnError(this)
  }

  connect(source: Observable<T>): void {
    source.subscribe(this)
  }
}
