import type { ClientHttp2Stream } from 'node:http2'

export interface DataWatcher {
  onData?(): void
  /** `whole` is true for the peer's END_STREAM, and false for a reset or a lost session. It may be told of both. */
  onEnd(whole: boolean): void
}

/**
 * Tells a stream's real end from a cut. Node emits 'end' for both, and a reset may carry NO_ERROR. The one sure sign
 * of END_STREAM is that the data ends while the stream is still open, and only the call of `push` shows when that is.
 */
export function watchData(stream: ClientHttp2Stream, watcher: DataWatcher): void {
  const push = stream.push.bind(stream)
  stream.push = (chunk: Buffer | null) => {
    if (chunk === null) watcher.onEnd(!stream.closed)
    else watcher.onData?.()
    return push(chunk)
  }
}
