// What `#rxjs` is in the web build, where the application's bundler leaves out what is not used.
export { filter, isObservable, Observable, Subject, Subscriber } from 'rxjs'

export type { MonoTypeOperatorFunction, Observer, Operator, OperatorFunction, Subscription } from 'rxjs'
