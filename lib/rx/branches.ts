// Behind `share` an event goes down several branches. One of them may leave, as the notifier of `skipUntil` does,
// while the feed goes on. What it leaves behind is then no reason to stop the checkpoint.
import type { Receipt } from '../delivery/pending-events.js'
import { abandon, fail, listOf, release, type Receipts } from '../delivery/receipts.js'
import { noop } from '../util/async.js'
import { afterVisits, type PipeStage } from './visit.js'

interface Branch {
  /** The end of the pipe that feeds the Subject. */
  readonly fork: PipeStage
  readonly first: PipeStage
}

type Branched = Receipt & { branches?: Branch[] }

export function noteBranch(receipts: Receipts, branch: Branch): void {
  for (const receipt of listOf(receipts) as Branched[]) (receipt.branches ??= []).push(branch)
}

/** `stage` has left without finishing these events. They fail, unless a branch beside its own stays and `counts`. */
export function failUnlessBranchStays(
  stage: PipeStage,
  receipts: Receipts | undefined,
  counts: (other: PipeStage) => boolean,
): void {
  for (const receipt of listOf(receipts) as Branched[]) {
    const { branches } = receipt
    if (!branches) {
      fail(receipt)
      continue
    }
    // The other branches may not have had the event yet, or may be about to leave too.
    receipt.pending.hold(receipt, noop)
    afterVisits(() => (anotherStays(stage, branches, counts) ? release : abandon)(receipt, noop))
  }
}

function anotherStays(stage: PipeStage, branches: Branch[], counts: (other: PipeStage) => boolean): boolean {
  if (wayFrom(stage).some(({ failed }) => failed)) return false
  return branches
    .filter(({ first }) => first.closed && wayFrom(first).includes(stage))
    .some(
      ({ fork }) =>
        branches.some((other) => other.fork === fork && !other.first.closed && counts(other.first)) ||
        // The whole of a second `share` may be one branch of the first.
        (fork.pipe !== stage.pipe && anotherStays(fork, branches, counts)),
    )
}

/** A stage, and those after it up to the end of its pipe. */
function wayFrom(stage: PipeStage): PipeStage[] {
  return stage.destination ? [stage, ...wayFrom(stage.destination)] : [stage]
}
