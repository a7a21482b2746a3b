import { runtime } from '#runtime'
import type { Applicant, Reservation } from '../../delivery/checkpoint.js'
import { messageOf, ShotgunError } from '../../errors.js'
import { ignorable, noop } from '../../util/async.js'
import { delay, startBackgroundTimer, startTimer, type Timer } from '../../util/timers.js'
import type { RedisStore } from './redis-store.js'

/** How often a standby asks, so that it takes over within a second. */
const STANDBY_INTERVAL = 500
/** So the lease outlasts an outage of four fifths of its length, wherever that falls. */
const RENEWALS_PER_LEASE = 5
const RETRY_DELAY = 100
/** A stream's end waits no longer for a Redis that is away. The lease then runs out by itself. */
const RELEASE_WAIT = 1000

/**
 * One stream's turn on a checkpoint. Its time is counted from before each command is sent, so it runs out here no later
 * than in Redis. Redis checks the token with each save, so not even a process that has stood still can save out of turn.
 */
export class RedisLease implements Reservation {
  onReleased = noop
  /** The id that Redis has. */
  id: string | undefined
  readonly #store: RedisStore
  readonly #applicant: Applicant
  readonly #token = process.getBuiltinModule('node:crypto').randomUUID()
  /** Rejects when it is lost. */
  readonly #loss: Promise<never>
  #onLoss: (error: ShotgunError) => void = noop
  #state: 'waiting' | 'held' | 'over' = 'waiting'
  #expiresAt = Infinity
  #renewal: Timer
  #expiry: Timer
  /** One command at a time, so that none is left waiting in the client behind another, to arrive out of turn. */
  #turn: Promise<unknown> = Promise.resolve()
  #lastError: unknown
  #wasLost = false

  constructor(store: RedisStore, applicant: Applicant) {
    this.#store = store
    this.#applicant = applicant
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
    if (this.lost) this.lose(`could not be renewed within ${this.#store.lease} ms (lease)`)
  }

  lose(problem: string): void {
    if (this.#state === 'over') return
    const cause = this.#lastError
    const detail = cause === undefined ? '' : `: ${messageOf(cause)}`
    const message = `The lease on the checkpoint ${JSON.stringify(this.#store.key)} ${problem}${detail}`
    const error = new ShotgunError('checkpoint', message, { cause })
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

  async #waitForTurn(): Promise<void> {
    const store = this.#store
    /** When the holder's lease ends. If it is missing before then, Redis has restarted, and the holder may put it back. */
    let busyUntil = 0
    let announced = false
    let askedAgain = false
    this.#watchSilence()
    while (this.#state === 'waiting') {
      const sentAt = performance.now()
      const answer = await store.take(this.#token, sentAt >= busyUntil).catch((error) => this.#onError(error))
      if (this.#state !== 'waiting') return void (answer && 'id' in answer && this.release())
      if (answer) this.#lastError = undefined
      if (answer && 'id' in answer) {
        // An answer that took long may be about a lease that has run out since.
        if (performance.now() - sentAt > store.lease / 2 && !askedAgain) {
          askedAgain = true
          continue
        }
        this.id = answer.id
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
      await delay(answer ? STANDBY_INTERVAL : RETRY_DELAY, this.#applicant.signal)
    }
  }

  /** A Redis that has never answered is an error, so that a wrong set-up is seen. One that has gone away is waited for. */
  #watchSilence(): void {
    const { lease, key } = this.#store
    const limit = Math.max(lease, 2 * STANDBY_INTERVAL)
    clearTimeout(this.#expiry)
    this.#expiry = startTimer(limit, () => {
      if (!this.#store.hasAnswered) return this.lose(`could not be asked for within ${limit} ms`)
      // After the process has stood still, an answer may be on its way.
      this.#expiry = startTimer(limit, () =>
        runtime.warn(`The standby on ${JSON.stringify(key)} gets no answer from Redis`),
      )
    })
  }

  async #renew(id: string | undefined): Promise<void> {
    for (this.check(); this.#state === 'held'; this.check()) {
      const sentAt = performance.now()
      try {
        const answer = await this.#store.renew(this.#token, id)
        this.#lastError = undefined
        this.check()
        if (answer === 'lost') return this.lose('was taken by another stream')
        if (this.#state !== 'held') return
        if (answer === 'held') {
          this.id = id ?? this.id
          return this.#extend(sentAt)
        }
        // Redis has restarted without its data, and so has lost the id too.
        id ??= this.id
        await this.#store.restore(this.#token)
      } catch (error) {
        this.#onError(error)
        if (this.#state === 'held') await delay(RETRY_DELAY)
      }
    }
  }

  #onError(error: unknown): undefined {
    this.#lastError = error
    if (this.#store.isFinal(error)) this.lose('cannot be held')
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
    this.#clearTimers()
  }

  #clearTimers(): void {
    clearTimeout(this.#renewal)
    clearTimeout(this.#expiry)
  }
}
