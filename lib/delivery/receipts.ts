// How an event is followed through a pipe. Delivery is synchronous, so while a value is on its way the receipts of
// the events that it was made from can be kept in one place. Whatever keeps the value takes a hold on them, makes
// them current again when it passes its result on, and then releases the hold.
import type { CheckpointWriter } from './checkpoint-writer.js'
import type { PendingEvents } from './pending-events.js'

/** Stands for one event until it is done. */
export interface Receipt {
  readonly pending: PendingEvents
  /** Its place among all events, of any stream. */
  readonly order: number
  /** The memory that it counts for against the queue's limit. With 0 it does not count. */
  readonly size: number
  /** The id to resume from to get this event again. */
  before: string
  holds: number
}

export type Receipts = Receipt | readonly Receipt[]

/** For what is emitted on behalf of no event, such as the end. */
export const NO_RECEIPTS: Receipts = []

/**
 * Why an event is held:
 * - `'work'`: something is working on it.
 * - `'block'`: the same, and its stream is to deliver nothing more meanwhile.
 * - a function: it waits for more events, and calling this makes it go on without them.
 */
export type Hold = 'work' | 'block' | (() => void)

interface Current {
  /** `undefined` outside any delivery. */
  receipts?: Receipts | undefined
  /** The end of the pipe that is being subscribed to. */
  pipeEnd?: { watch(writer: CheckpointWriter): void } | undefined
}

const globals = globalThis as Record<symbol, Current | undefined>

/**
 * Global, so that a feed of one build of this package and an operator of another still work together.
 * The members that they reach through it must keep their names: see scripts/internal-members.js.
 */
export const current: Current = (globals[Symbol.for('shotgun-sse.receipts.2')] ??= { receipts: undefined })

export function withReceipts<T>(receipts: Receipts | undefined, run: () => T): T {
  const outer = current.receipts
  current.receipts = receipts
  try {
    return run()
  } finally {
    current.receipts = outer
  }
}

export function isSingle(receipts: Receipts | undefined): receipts is Receipt {
  return receipts !== undefined && !Array.isArray(receipts)
}

export function listOf(receipts: Receipts | undefined = NO_RECEIPTS): readonly Receipt[] {
  return isSingle(receipts) ? [receipts] : receipts
}

/** Takes a hold on the current receipts, and returns them. */
export function hold(kind: Hold): Receipts | undefined {
  const { receipts } = current
  if (isSingle(receipts)) receipts.pending.hold(receipts, kind)
  else for (const receipt of listOf(receipts)) receipt.pending.hold(receipt, kind)
  return receipts
}

export function release(receipts: Receipts | undefined, kind: Hold): void {
  if (isSingle(receipts)) receipts.pending.release(receipts, kind)
  else for (const receipt of listOf(receipts)) receipt.pending.release(receipt, kind)
}

/** These events will never be done. */
export function fail(receipts: Receipts | undefined): void {
  for (const receipt of listOf(receipts)) receipt.pending.fail(receipt)
}

/** Releases a hold on events that will never be done. */
export function abandon(receipts: Receipts | undefined, kind: Hold): void {
  fail(receipts)
  release(receipts, kind)
}
