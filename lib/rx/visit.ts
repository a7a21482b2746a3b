import { isSingle, listOf, withReceipts, type Receipts } from '../delivery/receipts.js'
import { soon } from '../util/async.js'
import { sharedByBuilds } from '../util/globals.js'

/** A stage, as its place in a pipe. */
export interface PipeStage {
  readonly pipe: object
  readonly destination: PipeStage | undefined
  readonly closed: boolean
  readonly failed: boolean
}

/** One call of a stage's `next`, with a value that a checkpoint depends on. */
export interface Visit {
  readonly stage: PipeStage
  readonly receipts: Receipts
  /** A later stage has taken the value, and has stayed. */
  passedOn: boolean
  /** A later stage was offered the value, and had left or left on it. */
  turnedDown: boolean
}

/** What is going on in the calls that are under way. */
interface Active {
  /** The innermost visit. There is none while an end is being passed on. */
  visit?: Visit | undefined
  /** How many visits are under way, and what is to run after the outermost. */
  depth: number
  readonly afterwards: (() => void)[]
}

export const active = sharedByBuilds<Active>('visits.1', { depth: 0, afterwards: [] })

/** Runs a call of a subscriber, as part of `visit` or of none. */
export function during(visit: Visit | undefined, receipts: Receipts, call: () => void): void {
  const outer = active.visit
  active.visit = visit
  active.depth++
  try {
    withReceipts(receipts, call)
  } finally {
    active.visit = outer
    active.depth--
  }
}

/** The visit that a value with these receipts has come from. Another stream's event may be under way at the same time. */
export function visitBefore(receipts: Receipts | undefined): Visit | undefined {
  const { visit } = active
  if (!visit || visit.receipts === receipts) return visit
  // The events of one value travel together, so the first can stand for them all.
  const event = listOf(visit.receipts)[0]!
  return !isSingle(receipts) && receipts?.includes(event) ? visit : undefined
}

/** Calls back once the value that is under way, or whatever else is happening, has reached every subscriber. */
export function afterVisits(callback: () => void): void {
  active.afterwards.push(callback)
  soon(runAfterwards)
}

export function runAfterwards(): void {
  while (active.depth === 0 && active.afterwards.length > 0) active.afterwards.shift()!()
}
