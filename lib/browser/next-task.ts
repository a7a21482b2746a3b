import { inBrowser } from '../util/globals.js'
import { Queue } from '../util/queue.js'

interface Port {
  onmessage: (() => void) | null
  postMessage(message: unknown): void
  close(): void
}

const MICROTASKS_FOR_A_TASK = 100

const callbacks = new Queue<() => void>()
/** Open only while a callback is waiting. */
let channel: { port1: Port; port2: Port } | undefined

/** Calls back in a task of its own. A browser would hold back a timer, in a hidden tab for as long as a minute. */
export function nextTask(callback: () => void): void {
  if (!inBrowser() || typeof MessageChannel !== 'function') return nextTimer(callback)
  if (!channel) {
    channel = new MessageChannel() as unknown as { port1: Port; port2: Port }
    channel.port1.onmessage = runNext
  }
  callbacks.push(callback)
  channel.port2.postMessage(undefined)
}

/** Calls back in a timer. Fake timers, as Jest's and sinon's, would hold it back, so then it is after many microtasks. */
export function nextTimer(callback: () => void): void {
  if (!('clock' in setTimeout || '_isMockFunction' in setTimeout)) return void setTimeout(callback)
  let later = Promise.resolve()
  for (let step = 0; step < MICROTASKS_FOR_A_TASK; step++) later = later.then()
  void later.then(callback)
}

function runNext(): void {
  try {
    callbacks.shift()!()
  } finally {
    if (callbacks.length === 0) {
      channel!.port1.close()
      channel = undefined
    }
  }
}
