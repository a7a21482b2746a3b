import { AsyncResource, executionAsyncId } from 'node:async_hooks'
import { channel } from 'node:diagnostics_channel'
import { soon } from '../util/async.js'
import type { InContext, Runtime } from '../util/runtime.js'
import { findLastLF, findLF } from './line-search.js'
import { decodePieces } from './text.js'

const notices = channel('shotgun-sse')

/** A socket's callbacks carry the context of whoever dialled it, who may be another caller. */
function captureContext(): InContext {
  const resource = new AsyncResource('shotgun-sse')
  // Where the runtime gives no ids, there is no telling that the context is already current.
  const id = resource.asyncId() || NaN
  return (run, argument, self) =>
    executionAsyncId() === id ? run.call(self, argument!) : resource.runInAsyncScope(run, self, argument!)
}

export const nodeRuntime: Runtime = {
  asBytes: (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength),
  allocate: (size) => Buffer.allocUnsafe(size),
  findLF,
  findLastLF,
  decodePieces,
  captureContext,
  afterMicrotasks: (callback) => soon(() => process.nextTick(callback)),
  nextTurn: (callback) => void setImmediate(callback),
  warn: (message) => process.emitWarning(message, 'ShotgunWarning'),
  publish: (notice) => notices.hasSubscribers && notices.publish(notice),
  statusText: (statusCode) => process.getBuiltinModule('node:http').STATUS_CODES[statusCode],
}
