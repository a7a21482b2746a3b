import type { Socket } from 'node:net'

/** What Node keeps of a socket's writes. It is the only sign of progress within one large write. */
interface Handle {
  /** The socket beneath TLS. */
  _parent?: Handle
  bytesWritten?: number
  writeQueueSize?: number
}

/** Returns a function that tells whether the peer has taken bytes that were waiting for it at the last call. */
export function uploadProgress(socket: Socket): () => boolean {
  let taken = 0
  let wasWaiting = false
  return () => {
    let handle = (socket as { _handle?: Handle })._handle
    while (handle?._parent) handle = handle._parent
    // Over an HTTP/2 tunnel there is no such handle, and only whole writes show.
    const waiting = handle?.writeQueueSize ?? socket.writableLength
    const now = handle?.writeQueueSize === undefined ? -waiting : (handle.bytesWritten ?? 0) - waiting
    const progressed = wasWaiting && now > taken
    taken = now
    wasWaiting = waiting > 0
    return progressed
  }
}
