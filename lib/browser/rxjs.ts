// What `#rxjs` is in the web build, where the application's bundler leaves out what is not used.
export { filter, firstValueFrom, isObservable, Observable, Subject, Subscriber } from 'rxjs'

export type { MonoTypeOperatorFunction, Observer, Operator, OperatorFunction, Subscription } from 'rxjs'
