import type { Writable } from 'node:stream'
import type { RequestBody } from '../../http/body.js'
import { StreamedBody } from '../../http/streamed-body.js'
import { KiB } from '../../util/bytes.js'

/** Written a piece at a time, a large body shows its progress, and can be given up. */
const PIECE = 64 * KiB

/** A request body as a sequence of chunks. */
export type Upload = Pick<StreamedBody, 'read' | 'discard'>

/** Where an upload goes. Each call resolves when there is room for more, or never will be. */
export interface UploadSink {
  write(chunk: Buffer): Promise<void> | undefined
  /** Resolves once the last byte has been handed to the system. */
  end(): Promise<void>
}

export function uploadOf(body: RequestBody): Upload {
  if (body instanceof StreamedBody) return body
  // A form has been encoded as a blob.
  if (!Buffer.isBuffer(body)) return new StreamedBody((body as Blob).stream(), (body as Blob).size)
  let sent = 0
  return {
    read: () => Promise.resolve(sent < body.length ? body.subarray(sent, (sent += PIECE)) : undefined),
    discard() {},
  }
}

/** Resolves when a full sink can take more, or never will. */
export function drained(sink: Writable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      sink.off('drain', done).off('close', done)
      resolve()
    }
    if (sink.destroyed) resolve()
    else sink.on('drain', done).on('close', done)
  })
}
