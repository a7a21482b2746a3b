// What `rxjs` is in the Node build: the few modules that we use, which load in a fifth of the time of its index.
// They are the very files that the index loads, so a feed is an Observable of the application's own RxJS.
export { Observable } from 'rxjs/internal/Observable'
export { Subject } from 'rxjs/internal/Subject'
export { Subscriber } from 'rxjs/internal/Subscriber'
export { filter } from 'rxjs/internal/operators/filter'
export { isObservable } from 'rxjs/internal/util/isObservable'
