// Our hooks into a socket that undici reads and writes.
import type { Socket } from 'node:net'

export interface ReadTap {
  /** While true the socket is not read. What has been read is parsed all the same, so a drop loses none of it. */
  readonly paused: boolean
  /** Sees each read before undici does, and returns what undici is to get, if anything. */
  onRead(read: Buffer): Buffer | undefined
}

const TAP = Symbol('tap')

type Tapped = Socket & { [TAP]: ReadTap }

// Shared by all sockets, as closures would cost memory for each.
function push(this: Tapped, read: Buffer | null): boolean {
  const passed = read && this[TAP].onRead(read)
  return (passed === undefined || original(this).push.call(this, passed)) && !this[TAP].paused
}

function _read(this: Tapped, size: number): void {
  if (!this[TAP].paused) original(this)._read.call(this, size)
}

const original = (socket: Socket): Socket => Object.getPrototypeOf(socket) as Socket

export function tapReads(socket: Socket, tap: ReadTap): void {
  Object.assign(socket, { [TAP]: tap, push, _read })
}

/** To be called when the tap is no longer paused. */
export function resumeReads(socket: Socket): void {
  if (!socket.destroyed) socket._read(socket.readableHighWaterMark)
}

/** Writes what `rewrite` makes of the next thing written, which is undici's request head. */
export function replaceHead(socket: Socket, rewrite: (head: string) => string): void {
  socket.write = (head: string) => {
    Reflect.deleteProperty(socket, 'write')
    return socket.write(rewrite(head), 'latin1')
  }
}
