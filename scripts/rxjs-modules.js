// What `rxjs` is in the Node build: the few modules that we use, which load in a fifth of the time of its index.
// They are the very files that the index loads, so a feed is an Observable of the application's own RxJS.
export { Observable } from 'rxjs/internal/Observable'
export { Subscriber } from 'rxjs/internal/Subscriber'

// A plain feed needs none of these, so they are loaded on first use.
/* eslint-disable @typescript-eslint/no-require-imports */
export const filter = (predicate) => require('rxjs/internal/operators/filter').filter(predicate)
export const isObservable = (value) => require('rxjs/internal/util/isObservable').isObservable(value)
export function Subject() {
  return new (require('rxjs/internal/Subject').Subject)()
}
