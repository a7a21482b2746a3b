// How an event is followed through a pipe. Delivery is synchronous, so while a value is on its way the receipts of
// the events that it was made from can be kept in one place. Whatever keeps the value takes a hold on them, makes
// them current again when it passes its result on, and then releases the hold.
import { sharedByBuilds } from '../util/globals.js'
import type { Hold, Receipt } from './pending-events.js'

export type Receipts = Receipt | readonly Receipt[]

/** For what is emitted on behalf of no event, such as the end. */
export const NO_RECEIPTS: Receipts = []

interface Current {
  /** `undefined` outside any delivery. */
  receipts?: Receipts | undefined
}

export const current = sharedByBuilds<Current>('receipts.3', { receipts: undefined })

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

export function isWatched(receipts: Receipts | undefined): boolean {
  return listOf(receipts).some(({ pending }) => pending.isWatched)
}

/** Whether no more work is to begin on a value, because every stream that it was made from has been stopped. */
export function isHalted(receipts: Receipts | undefined): boolean {
  if (isSingle(receipts)) return receipts.pending.halted
  return receipts !== undefined && receipts.length > 0 && receipts.every(({ pending }) => pending.halted)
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
