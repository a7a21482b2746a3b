import type { Protocol } from '../../http/transport.js'
import { aDelay, countFrom, type Checks } from '../../util/checks.js'

export interface PoolOptions {
  /** On HTTP/2, another socket is opened when each has this many streams. Default 10. */
  threshold?: number
  /** The most streams on an HTTP/2 socket, and never above the server's setting. Default 100. */
  maxStreams?: number
  /** The sockets that `open` opens, and a request opens again if it finds fewer. Default 1. */
  minConnections?: number
  /** The most sockets. Default `Infinity`, so that open streams never keep another request waiting. */
  maxConnections?: number
  /** Retire a connection after so many requests, letting them finish. Default `Infinity`. */
  maxRequests?: number
  /** Close a connection above the minimum once idle for so long. Default 10000. */
  connectionTtl?: number
  /** Longest wait for capacity. Default 5000. */
  poolTimeout?: number
}

export type PoolLimits = Required<PoolOptions>

export const DEFAULT_POOL: PoolLimits = {
  threshold: 10,
  maxStreams: 100,
  minConnections: 1,
  maxConnections: Infinity,
  maxRequests: Infinity,
  connectionTtl: 10_000,
  poolTimeout: 5000,
}

export const POOL_CHECKS: Checks<PoolOptions> = {
  threshold: countFrom(1),
  maxStreams: countFrom(1),
  minConnections: countFrom(0),
  maxConnections: countFrom(1),
  maxRequests: countFrom(1),
  connectionTtl: aDelay,
  poolTimeout: aDelay,
}

/** `threshold` spreads streams over no more connections than this. */
const MAX_SPREAD = 10
const FEWEST_DIALS = 2
const MOST_DIALS = 32
/** In milliseconds: the pace of growth to aim for. */
const TIME_PER_DIAL = 10

export interface PoolState {
  /** What the last dial found. */
  protocol: Protocol | undefined
  connections: number
  dialling: number
  waiting: number
  /** The time of the fastest dial so far, which tells how far away the server is. */
  fastestDial: number
  /** The load that the newest request found on the least loaded connection, if it found one. */
  loadFound: number | undefined
}

/** How many dials to start now. */
export function dialsWanted(state: PoolState, limits: PoolLimits): number {
  const { protocol, connections, dialling, waiting, fastestDial, loadFound } = state
  let needed = waiting > 0 || loadFound !== undefined ? limits.minConnections - connections : 0
  if (protocol === 'http/1.1') {
    // Few at a time, as most of a burst is served by freed sockets. A distant server gets more, to grow as fast.
    const atOnce = Math.min(Math.max(Math.ceil(fastestDial / TIME_PER_DIAL), FEWEST_DIALS), MOST_DIALS)
    needed = Math.min(Math.max(needed, waiting), atOnce)
  } else {
    // One HTTP/2 connection may well serve every waiter.
    const crowded = loadFound !== undefined && loadFound >= limits.threshold && connections < MAX_SPREAD
    needed = needed > 0 || waiting > 0 || crowded ? 1 : 0
  }
  return Math.max(0, Math.min(needed, limits.maxConnections - connections) - dialling)
}
