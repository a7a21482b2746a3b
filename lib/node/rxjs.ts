// What `#rxjs` is in the Node build: the few modules that we use, which load in a fifth of the time of RxJS's index.
// They are the very files that the index loads, so a feed is an Observable of the application's own RxJS.
export { firstValueFrom } from 'rxjs/internal/firstValueFrom'
export { Observable } from 'rxjs/internal/Observable'
export { filter } from 'rxjs/internal/operators/filter'
export { Subject } from 'rxjs/internal/Subject'
export { Subscriber } from 'rxjs/internal/Subscriber'
export { isObservable } from 'rxjs/internal/util/isObservable'

export type { MonoTypeOperatorFunction, Observer, Operator, OperatorFunction, Subscription } from 'rxjs'
