import type { Fetch } from '../../http/transport.js'
import { readMessage, VERSION, type Message } from './messages.js'

/** What sharing needs of the browser. The specs give it a model of one. */
export interface Tab {
  readonly locks: {
    request(
      name: string,
      options: { signal?: AbortSignal; steal?: boolean },
      hold: () => Promise<void>,
    ): Promise<unknown>
  }
  readonly fetch: Fetch
  openChannel(name: string): BareChannel
  /** Returns the way to cancel it. */
  startTimer(delay: number, callback: () => void): () => void
}

/** The part of a BroadcastChannel that is used. */
export interface BareChannel {
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void
  postMessage(data: unknown): void
  close(): void
}

export interface Channel {
  send(message: Message): void
  close(): void
}

/** A channel that hears only well-formed messages, and does nothing once it is closed. */
export function openChannel(tab: Tab, name: string, onMessage: (message: Message) => void): Channel {
  const channel = tab.openChannel(name)
  let isOpen = true
  channel.addEventListener('message', ({ data }) => {
    const message = isOpen && readMessage(data)
    if (message) onMessage(message)
  })
  return {
    send: (message) => isOpen && channel.postMessage({ ...message, version: VERSION }),
    close() {
      isOpen = false
      channel.close()
    },
  }
}

/** Tells publishers or subscribers apart. It need not be secret. */
export function uniqueName(): string {
  return Math.random().toString(36).slice(2) + Math.random().toString(36).slice(2)
}
