import { inBrowser } from '../util/globals.js'
import { Queue } from '../util/queue.js'

interface Port {
  onmessage: (() => void) | null
  postMessage(message: unknown): void
  close(): void
}

const callbacks = new Queue<() => void>()
/** Open only while a callback is waiting. */
let channel: { port1: Port; port2: Port } | undefined

/** Calls back in a task of its own. A browser would hold back a timer, in a hidden tab for as long as a minute. */
export function nextTask(callback: () => void): void {
  if (!inBrowser() || typeof MessageChannel !== 'function') return void setTimeout(callback)
  if (!channel) {
    channel = new MessageChannel() as unknown as { port1: Port; port2: Port }
    channel.port1.onmessage = runNext
  }
  callbacks.push(callback)
  channel.port2.postMessage(undefined)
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
