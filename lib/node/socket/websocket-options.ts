import { isToken } from '../../http/headers.js'
import { HEAD_CHECKS, type HeadOptions } from '../../http/request.js'
import type { Feed } from '../../rx/feed.js'
import { aBoolean, aTimeout, countFrom, must, type Checks } from '../../util/checks.js'

export interface WebSocketOptions extends HeadOptions {
  /** Subprotocols to offer. Default: none. */
  protocols?: string | readonly string[]
  /** Offer permessage-deflate. Default `false`. */
  compress?: boolean
  /** The interval of pings; one that goes unanswered is a drop. Default: the connection's. */
  keepalive?: number
  /** With `false`, the server's pings and pongs are notices. They are answered either way. Default `true`. */
  silencePings?: boolean
  /** The largest message, in bytes after decompression. Default 64 MiB. */
  maxMessageSize?: number
}

/** A string is sent as text, and bytes as binary. */
export type Frame = string | Uint8Array | ArrayBuffer

export interface WebSocket {
  /** Messages wait here while nobody is reading. Leaving it does not close the socket. */
  readonly messages: Feed<string | Buffer>
  /** The subprotocol that the server chose, or `''`. */
  readonly protocol: string
  /** Resolves once the socket has taken the frames. Await it to send no faster than the server reads. */
  send(frames: Frame | readonly Frame[]): Promise<void>
  /** Resolves after the closing handshake, or after `closingTimeout` without one. */
  close(code?: number, reason?: string): Promise<void>
}

export const WEBSOCKET_CHECKS: Checks<WebSocketOptions> = {
  ...HEAD_CHECKS,
  protocols: must('a name or a list of different names, without spaces or separators', (value) => {
    const names = [value].flat()
    return names.every(isToken) && new Set(names).size === names.length
  }),
  compress: aBoolean,
  keepalive: aTimeout,
  silencePings: aBoolean,
  maxMessageSize: countFrom(1),
}
