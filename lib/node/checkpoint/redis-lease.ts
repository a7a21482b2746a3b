import { runtime } from '#runtime'
import type { Applicant, Reservation } from '../../delivery/checkpoint.js'
import { messageOf, ShotgunError } from '../../errors.js'
import { ignorable, noop } from '../../util/async.js'
import { Deadline, delay, startBackgroundTimer, startTimer, type Timer } from '../../util/timers.js'
import type { RedisStore, Stored } from './redis-store.js'

/** How often a standby asks, so that it takes over within a second. */
const STANDBY_INTERVAL = 500
/** So the lease outlasts an outage of four fifths of its length, wherever that falls. */
const RENEWALS_PER_LEASE = 5
/** After a failure the last try is this long before the lease runs out. */
const LAST_TRY = 100
/** A command that has had no answer for so long shows in `activeStreams()`. */
const SLOW_ANSWER = 2000
/** A stream's end waits no longer for a Redis that is away. The lease then runs out by itself. */
const RELEASE_WAIT = 1000

const CHANGED =
  'is given up: the id in Redis is not the one that was saved. Redis has gone back, or the id was changed by hand'
const RESTORED =
  'was missing from Redis, and its id has been put back. Anything else that Redis has lost is not sent again'

/**
 * One stream's turn on a checkpoint. Its time is counted from before each command is sent, so it runs out here no later
 * than in Redis. Redis checks the token with each save, so not even a process that has stood still can save out of turn.
 */
export class RedisLease implements Reservation {
  onReleased = noop
  /** What Redis has. */
  stored: Stored = { id: undefined, digest: '' }
  readonly #store: RedisStore
  readonly #applicant: Applicant
  readonly #token = process.getBuiltinModule('node:crypto').randomBytes(9).toString('base64url')
  /** Rejects when it is lost. */
  readonly #loss: Promise<never>
  readonly #over = new AbortController()
  #onLoss: (error: ShotgunError) => void = noop
  #state: 'waiting' | 'held' | 'over' = 'waiting'
  #expiresAt = Infinity
  #renewal: Timer
  #expiry: Timer
  #silence: Deadline | undefined
  /** One command at a time, so that none is left waiting in the client behind another, to arrive out of turn. */
  #turn: Promise<unknown> = Promise.resolve()
  #lastError: unknown
  /** When the command that is under way was sent. */
  #askedAt: number | undefined
  #wasLost = false

  constructor(store: RedisStore, applicant: Applicant) {
    this.#store = store
    this.#applicant = applicant
    applicant.reportsTrouble(() => this.#trouble)
    this.#loss = ignorable(new Promise((_, reject) => (this.#onLoss = reject)))
  }

  get lost(): boolean {
    return this.#wasLost || (this.#state === 'held' && performance.now() >= this.#expiresAt)
  }

  /** Resolves once the lease is this stream's. */
  async acquire(): Promise<void> {
    const { signal } = this.#applicant
    const onUnwanted = (): void => this.lose('is no longer wanted')
    signal.throwIfAborted()
    signal.addEventListener('abort', onUnwanted)
    try {
      await Promise.race([this.#waitForTurn(), this.#loss])
    } finally {
      signal.removeEventListener('abort', onUnwanted)
    }
  }

  /** Renews the lease, and saves `id` if there is one. It tries until the lease runs out. */
  renew(id?: string): Promise<void> {
    const turn = this.#turn.then(() => this.#renew(id))
    this.#turn = turn
    return Promise.race([turn, this.#loss])
  }

  check(): void {
    if (!this.lost) return
    const why =
      this.#askedAt === undefined ? 'the process was too busy to ask, or stood still' : 'no answer was read from Redis'
    this.lose(
      `could not be renewed within ${this.#store.lease} ms (lease)${this.#lastError === undefined ? `: ${why}` : ''}`,
    )
  }

  lose(problem: string): void {
    if (this.#state === 'over') return
    const error = this.#errorOf(problem)
    const wasHeld = this.#state === 'held'
    this.#wasLost = true
    this.#stop()
    this.#onLoss(error)
    if (wasHeld) this.#applicant.onLost(error)
  }

  async release(): Promise<void> {
    this.#stop()
    this.onReleased()
    const released = this.#turn.then(() => this.#store.release(this.#token)).catch(noop)
    if (this.#wasLost) return
    let timer: Timer
    await Promise.race([released, new Promise<void>((resolve) => (timer = startTimer(RELEASE_WAIT, resolve)))])
    clearTimeout(timer)
  }

  get #trouble(): ShotgunError | undefined {
    if (this.#state === 'over') return undefined
    const problem = `cannot be ${this.#state === 'held' ? 'renewed' : 'asked for'}`
    if (this.#lastError !== undefined) return this.#errorOf(problem)
    const isSlow = performance.now() - (this.#askedAt ?? Infinity) > SLOW_ANSWER
    return isSlow ? this.#errorOf(`${problem}: there is no answer from Redis`) : undefined
  }

  #errorOf(problem: string): ShotgunError {
    const cause = this.#lastError
    const detail = cause === undefined ? '' : `: ${messageOf(cause)}`
    return new ShotgunError(
      'checkpoint',
      `The lease on the checkpoint ${JSON.stringify(this.#store.key)} ${problem}${detail}`,
      { cause },
    )
  }

  /** Resolves to the answer, or to nothing after a failure. */
  async #ask<T>(command: Promise<T>): Promise<T | undefined> {
    this.#askedAt = performance.now()
    try {
      const answer = await command
      this.#lastError = undefined
      return answer
    } catch (error) {
      this.#lastError = error
      if (this.#store.isFinal(error)) this.lose('cannot be held')
      return undefined
    } finally {
      this.#askedAt = undefined
    }
  }

  async #waitForTurn(): Promise<void> {
    const store = this.#store
    /** When the holder's lease ends. If it is missing before then, Redis has restarted, and the holder may put it back. */
    let busyUntil = 0
    let announced = false
    let askedAgain = false
    this.#watchSilence()
    while (this.#state === 'waiting') {
      const sentAt = performance.now()
      const answer = await this.#ask(store.take(this.#token, sentAt >= busyUntil))
      if (this.#state !== 'waiting') return void (answer && 'id' in answer && this.release())
      if (answer && 'id' in answer) {
        // An answer that took long may be about a lease that has run out since.
        if (performance.now() - sentAt > store.lease / 2 && !askedAgain) {
          askedAgain = true
          continue
        }
        this.stored = answer
        this.#state = 'held'
        return this.#extend(sentAt)
      }
      if (answer) {
        if (answer.left > 0) busyUntil = sentAt + answer.left
        askedAgain = false
        this.#watchSilence()
        if (!announced) this.#applicant.onStandby()
        announced = true
      }
      await delay(STANDBY_INTERVAL, this.#applicant.signal)
    }
  }

  /** A Redis that has never answered is an error, so that a wrong set-up is seen. One that has gone away is waited for. */
  #watchSilence(): void {
    const { lease, key } = this.#store
    const limit = Math.max(lease, 2 * STANDBY_INTERVAL)
    this.#silence?.cancel()
    this.#silence = new Deadline(limit, () => {
      if (!this.#store.hasAnswered) return this.lose(`could not be asked for within ${limit} ms`)
      this.#silence = new Deadline(limit, () => {
        const problem =
          this.#lastError === undefined
            ? 'gets no answer from Redis'
            : `cannot ask for the lease: ${messageOf(this.#lastError)}`
        runtime.warn(`The standby on ${JSON.stringify(key)} ${problem}`)
      })
    })
  }

  async #renew(id: string | undefined): Promise<void> {
    const store = this.#store
    for (this.check(); this.#state === 'held'; this.check()) {
      const sentAt = performance.now()
      const answer = await this.#ask(store.renew(this.#token, this.stored, id))
      if (answer?.state === 'lost') return this.lose('was taken by another stream')
      if (answer?.state === 'changed') return this.lose(CHANGED)
      if (this.lost) this.#askedAt = sentAt
      this.check()
      if (this.#state !== 'held') return
      if (!answer) await this.#waitToRetry()
      else if (answer.state === 'missing') id = this.stored.id
      else {
        if (answer.state === 'restored') runtime.warn(`The checkpoint ${JSON.stringify(store.key)} ${RESTORED}`)
        this.stored = { id: id ?? this.stored.id, digest: answer.digest }
        return this.#extend(sentAt)
      }
    }
  }

  /** No sooner than a renewal would have come, but for one last try. */
  #waitToRetry(): Promise<void> {
    const left = this.#expiresAt - performance.now()
    const interval = this.#store.lease / RENEWALS_PER_LEASE
    return delay(left > 1.5 * LAST_TRY ? Math.min(interval, left - LAST_TRY) : interval, this.#over.signal)
  }

  #extend(from: number): void {
    const { lease } = this.#store
    this.#clearTimers()
    this.#expiresAt = from + lease
    const left = this.#expiresAt - performance.now()
    this.#renewal = startBackgroundTimer(left - lease + lease / RENEWALS_PER_LEASE, () => void this.renew().catch(noop))
    this.#expiry = startBackgroundTimer(left, () => {
      this.#expiresAt = 0
      this.check()
    })
  }

  #stop(): void {
    this.#state = 'over'
    this.#over.abort()
    this.#clearTimers()
  }

  #clearTimers(): void {
    this.#silence?.cancel()
    clearTimeout(this.#renewal)
    clearTimeout(this.#expiry)
  }
}
