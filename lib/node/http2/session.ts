import { connect, type ClientHttp2Session } from 'node:http2'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { setImmediate } from 'node:timers'
import { noop } from '../../util/async.js'
import { KiB, MiB } from '../../util/bytes.js'
import { nodeHttp } from '../runtime.js'
import { Relay } from '../transport/relay.js'

/** The most that a paused stream holds unread. */
const STREAM_WINDOW = MiB
/** Node credits this window as bytes arrive, so paused streams cannot use it up. */
const SESSION_WINDOW = 16 * MiB
/** In MB. Node counts request bodies against it, and past its default of 10 refuses responses. */
const SESSION_MEMORY = 4096
const MAX_CONCURRENT_PUSHES = 100

/** The bytes of names and values that a response may have: at least what HTTP/1.1 takes. */
export const MAX_HEADER_SIZE = Math.max(nodeHttp().maxHeaderSize, 64 * KiB)

export interface Session {
  readonly session: ClientHttp2Session
  /** What the session reads. Its `error` and `close` come after the last of the data. */
  readonly wire: Duplex
  readonly destroy: () => void
}

/** Starts HTTP/2 on a socket, to an origin or a proxy. */
export function startSession(socket: Socket, href: string, push: boolean): Session {
  const wire = 'encrypted' in socket ? new Relay(socket) : socket
  const session = connect(href, {
    createConnection: () => wire,
    maxSessionMemory: SESSION_MEMORY,
    // Well past our own limit, because Node refuses a response in a way that looks like a reset by the server.
    maxHeaderListPairs: MAX_HEADER_SIZE,
    settings: {
      enablePush: push,
      initialWindowSize: STREAM_WINDOW,
      maxConcurrentStreams: MAX_CONCURRENT_PUSHES,
      maxHeaderListSize: 16 * MAX_HEADER_SIZE,
    },
  })
  session.on('error', noop).once('remoteSettings', () => {
    // On Bun it would stall each stream at the end of its first window.
    if (!process.versions.bun && !session.destroyed) session.setLocalWindowSize(SESSION_WINDOW)
  })
  // The caller may be inside a callback of nghttp2, which would go on to use the streams that this frees.
  const destroy = (): void =>
    void setImmediate(() => {
      session.destroy()
      // Node would wait for a peer that may be gone.
      socket.destroy()
    })
  return { session, wire, destroy }
}
