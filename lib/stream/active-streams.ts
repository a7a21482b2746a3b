import { sharedByBuilds } from '../util/globals.js'

export type StreamStatus =
  'standby' | 'connecting' | 'open' | 'paused' | 'waiting' | 'suspended' | 'resyncing' | 'ending'

/** What one stream is doing. Times are milliseconds. */
export interface StreamInfo {
  /** From the `name` option. */
  name: string | undefined
  /** Without query or credentials. */
  url: string
  state: StreamStatus
  /** How many attempts it has made. */
  attempt: number
  /** How many events or chunks have come. */
  received: number
  /** How many are queued, or delivered and not yet done. */
  pending: number
  /** The time since the oldest of those came, or 0. */
  lag: number
  /** The time since the last byte came, or since the stream began. */
  silence: number
  /** The latest id that has come, or `''`. */
  lastEventId: string
  /** The id that the checkpoint has, or `''`. `undefined` without a checkpoint, and until that is loaded. */
  savedId: string | undefined
  /** The latest failure of an attempt or of the checkpoint's store, until it is got over. */
  error: Error | undefined
}

export const streams = sharedByBuilds('streams.1', new Set<{ info(): StreamInfo }>())

/** Tells of each stream of this process or page that has not ended, oldest first. */
export function activeStreams(): StreamInfo[] {
  return Array.from(streams, (stream) => stream.info())
}
