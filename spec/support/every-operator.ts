// One use of each operator of RxJS. Every callback goes through `work`, which records the call and may throw.
import * as rx from 'rxjs'
import * as legacy from 'rxjs/operators'

/** `n` is a small number, and `ms` a short time. */
export function operatorsWith({ work, n, ms }) {
  const [same, isEven, isBelow] = [work((x) => x), work((x) => x % 2 === 0), work((x) => x < n + 2)]
  const sum = work((a, b) => a + b)
  const ticks = rx.interval(ms).pipe(rx.take(8), rx.map(same))
  const later = rx.timer(3 * ms).pipe(rx.map(same))
  const wait = work(() => rx.timer(ms))
  const slowly = work((x) => rx.timer(ms, ms).pipe(rx.take(2), rx.map(work(() => x))))
  const endless = () => rx.range(100, Infinity).pipe(rx.map(same), rx.take(60))
  const flat = (operator) => (source) => source.pipe(operator, rx.mergeMap(work((part) => part.pipe(rx.toArray()))))
  const nested = (operator) => (source) => source.pipe(rx.map(slowly), operator)
  const counted = (operator) => (source) => source.pipe(operator, rx.refCount())
  const branches = (shared) => rx.merge(shared.pipe(rx.filter(isEven)), shared.pipe(rx.takeWhile(isBelow)))

  const operators = {
    audit: () => rx.audit(wait),
    auditTime: () => rx.auditTime(ms),
    buffer: () => rx.buffer(ticks),
    bufferCount: () => rx.bufferCount(n),
    bufferTime: () => rx.bufferTime(ms),
    bufferToggle: () => rx.bufferToggle(ticks, wait),
    bufferWhen: () => rx.bufferWhen(wait),
    catchError: () => rx.catchError(work(endless)),
    combineAll: () => nested(rx.combineAll()),
    combineLatestAll: () => nested(rx.combineLatestAll()),
    combineLatestWith: () => rx.combineLatestWith(ticks),
    concatAll: () => nested(rx.concatAll()),
    concatMap: () => rx.concatMap(slowly),
    concatMapTo: () => rx.concatMapTo(later),
    concatWith: () => rx.concatWith(later, endless()),
    connect: () => rx.connect(branches),
    count: () => rx.count(isEven),
    debounce: () => rx.debounce(wait),
    debounceTime: () => rx.debounceTime(ms),
    defaultIfEmpty: () => rx.defaultIfEmpty(0),
    delay: () => rx.delay(ms),
    delayWhen: () => rx.delayWhen(wait),
    dematerialize: () => (source) => source.pipe(rx.materialize(), rx.dematerialize()),
    distinct: () => rx.distinct(isEven, ticks),
    distinctUntilChanged: () => rx.distinctUntilChanged(undefined, isBelow),
    distinctUntilKeyChanged: () => rx.distinctUntilKeyChanged('length'),
    elementAt: () => rx.elementAt(n),
    endWith: () => rx.endWith(0),
    every: () => rx.every(isBelow),
    exhaust: () => nested(rx.exhaust()),
    exhaustAll: () => nested(rx.exhaustAll()),
    exhaustMap: () => rx.exhaustMap(slowly),
    expand: () =>
      rx.expand(
        work((x) => (x < 20 ? rx.timer(ms).pipe(rx.map(() => x + 10)) : rx.EMPTY)),
        n,
      ),
    filter: () => rx.filter(isEven),
    finalize: () => rx.finalize(() => {}),
    find: () => rx.find(isEven),
    findIndex: () => rx.findIndex(isEven),
    first: () => rx.first(isEven),
    flatMap: () => rx.flatMap(slowly),
    groupBy: () => flat(rx.groupBy(isEven, { duration: wait })),
    ignoreElements: () => rx.ignoreElements(),
    isEmpty: () => rx.isEmpty(),
    last: () => rx.last(isEven),
    map: () => rx.map(same),
    mapTo: () => rx.mapTo(1),
    materialize: () => (source) => source.pipe(rx.materialize(), rx.pluck('kind')),
    max: () => rx.max(sum),
    mergeAll: () => nested(rx.mergeAll(n)),
    mergeMap: () => rx.mergeMap(slowly, n),
    mergeMapTo: () => rx.mergeMapTo(later, n),
    mergeScan: () => rx.mergeScan(slowly, 0, n),
    mergeWith: () => rx.mergeWith(ticks),
    min: () => rx.min(sum),
    multicast: () => counted(rx.multicast(() => new rx.Subject())),
    observeOn: () => rx.observeOn(rx.asyncScheduler, ms),
    onErrorResumeNextWith: () => rx.onErrorResumeNextWith(later, endless()),
    pairwise: () => rx.pairwise(),
    pluck: () => rx.pluck('length'),
    publish: () => rx.publish(branches),
    publishBehavior: () => counted(rx.publishBehavior(0)),
    publishLast: () => counted(rx.publishLast()),
    publishReplay: () => counted(rx.publishReplay(n)),
    raceWith: () => rx.raceWith(later),
    reduce: () => rx.reduce(sum),
    refCount: () => counted(rx.publish()),
    repeat: () => rx.repeat({ count: 2, delay: wait }),
    repeatWhen: () => rx.repeatWhen((ends) => ends.pipe(rx.delayWhen(wait), rx.take(1))),
    retry: () => rx.retry({ count: 1, delay: wait }),
    retryWhen: () =>
      rx.retryWhen((errors) =>
        errors.pipe(
          rx.map(() => 0),
          rx.delayWhen(wait),
          rx.take(1),
        ),
      ),
    sample: () => rx.sample(ticks),
    sampleTime: () => rx.sampleTime(ms),
    scan: () => rx.scan(sum),
    sequenceEqual: () => rx.sequenceEqual(ticks, isBelow),
    share: () => rx.share(),
    shareReplay: () => rx.shareReplay({ bufferSize: n, refCount: true }),
    single: () => rx.single(isEven),
    skip: () => rx.skip(n),
    skipLast: () => rx.skipLast(n),
    skipUntil: () => rx.skipUntil(later),
    skipWhile: () => rx.skipWhile(isBelow),
    startWith: () => rx.startWith(0),
    subscribeOn: () => rx.subscribeOn(rx.asyncScheduler, ms),
    switchAll: () => nested(rx.switchAll()),
    switchMap: () => rx.switchMap(slowly),
    switchMapTo: () => rx.switchMapTo(later),
    switchScan: () => rx.switchScan(slowly, 0),
    take: () => rx.take(n),
    takeLast: () => rx.takeLast(n),
    takeUntil: () => rx.takeUntil(later),
    takeWhile: () => rx.takeWhile(isBelow),
    tap: () => rx.tap(same),
    throttle: () => rx.throttle(wait, { trailing: true }),
    throttleTime: () => rx.throttleTime(ms, undefined, { trailing: true }),
    throwIfEmpty: () => rx.throwIfEmpty(),
    timeInterval: () => rx.timeInterval(),
    timeout: () => rx.timeout({ each: 2 * ms, with: work(() => ticks) }),
    timeoutWith: () => rx.timeoutWith(2 * ms, ticks),
    timestamp: () => rx.timestamp(),
    toArray: () => rx.toArray(),
    window: () => flat(rx.window(ticks)),
    windowCount: () => flat(rx.windowCount(n)),
    windowTime: () => flat(rx.windowTime(ms)),
    windowToggle: () => flat(rx.windowToggle(ticks, wait)),
    windowWhen: () => flat(rx.windowWhen(wait)),
    withLatestFrom: () => rx.withLatestFrom(ticks),
    zipAll: () => nested(rx.zipAll()),
    zipWith: () => rx.zipWith(ticks),
  }

  // These make an observable of others. Some are also old operators, under the same name.
  const functions = {
    combineLatest: (source) => rx.combineLatest([source, ticks]),
    concat: (source) => rx.concat(source, later, endless()),
    connectable: (source) =>
      new rx.Observable((to) => {
        const shared = rx.connectable(source)
        shared.subscribe(to)
        return shared.connect()
      }),
    defer: (source) => rx.defer(() => source),
    forkJoin: (source) => rx.forkJoin([source, later]),
    from: (source) => rx.from(source),
    iif: (source) => rx.iif(() => true, source, rx.EMPTY),
    merge: (source) => rx.merge(source, ticks),
    onErrorResumeNext: (source) => rx.onErrorResumeNext(source, ticks),
    partition: (source) => rx.merge(...rx.partition(source.pipe(rx.share()), isEven)),
    race: (source) => rx.race(source, later),
    scheduled: (source) => rx.scheduled(source, rx.asyncScheduler),
    using: (source) =>
      rx.using(
        () => new rx.Subscription(),
        () => source,
      ),
    zip: (source) => rx.zip(source, ticks),
  }
  for (const [name, make] of Object.entries(functions)) operators[name] = () => make
  for (const name of ['combineLatest', 'concat', 'merge', 'onErrorResumeNext', 'race', 'zip']) {
    operators[`${name} of rxjs/operators`] = () => legacy[name](ticks)
  }
  operators['partition of rxjs/operators'] = () => (source) =>
    rx.merge(...legacy.partition(isEven)(source.pipe(rx.share())))
  return operators
}

/** The functions that RxJS exports and that are not compared, by reason. */
export const EXCUSED = {
  'it takes no observable': `animationFrames bindCallback bindNodeCallback empty fromEvent fromEventPattern generate
    interval never of pairs range throwError timer`,
  'it is a consumer, which stage.spec.ts and feed.spec.ts cover': 'firstValueFrom lastValueFrom',
  'it is a helper, and does not subscribe': 'identity isObservable noop pipe',
  'it is a class': `ArgumentOutOfRangeError AsyncSubject BehaviorSubject ConnectableObservable EmptyError NotFoundError
    Notification ObjectUnsubscribedError Observable ReplaySubject Scheduler SequenceError Subject Subscriber Subscription
    TimeoutError UnsubscriptionError VirtualAction VirtualTimeScheduler`,
}

/** The names of all the functions that the installed RxJS exports. */
export function exportedFunctions() {
  const functionsOf = (module) => Object.keys(module).filter((name) => typeof module[name] === 'function')
  const older = functionsOf(legacy).filter((name) => legacy[name] !== rx[name])
  return [...functionsOf(rx), ...older.map((name) => `${name} of rxjs/operators`)]
}
