import { isAscii } from 'node:buffer'
import type { Socket } from 'node:net'
import { WebSocket as WsSocket } from 'ws'
import { DEFAULT_QUEUE_LIMIT, Delivery, type Source } from '../../delivery/delivery.js'
import { invalid, ShotgunError, toError } from '../../errors.js'
import { MAX_UNSENT } from '../../http/pushed-chunks.js'
import { Feed } from '../../rx/feed.js'
import { fromDelivery } from '../../rx/from-delivery.js'
import { ignorable, noop, onAbort } from '../../util/async.js'
import { isBytes, LONGEST_TEXT, MiB, withOwnMemory } from '../../util/bytes.js'
import { checkOptions } from '../../util/checks.js'
import type { Task } from '../../util/task-group.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { Heartbeat } from '../transport/heartbeat.js'
import { Handshake, type SocketContext } from './handshake.js'
import { uploadProgress } from './upload-progress.js'
import { WEBSOCKET_CHECKS, type Frame, type WebSocket, type WebSocketOptions } from './websocket-options.js'

const DEFAULT_MAX_MESSAGE_SIZE = 64 * MiB
const MAX_REASON_LENGTH = 123

const NORMAL = 1000
const GOING_AWAY = 1001
const NO_CODE = 1005
const NO_HANDSHAKE = 1006

export function openWebSocket(context: SocketContext, path: string, options: WebSocketOptions): Promise<WebSocket> {
  checkOptions(options, WEBSOCKET_CHECKS)
  const { protocols = [], compress = false, maxMessageSize = DEFAULT_MAX_MESSAGE_SIZE } = options
  const handshake = new Handshake<WebSocket>(context, path, options)
  return handshake.run((socket) => {
    const wsOptions = {
      createConnection: () => socket,
      finishRequest: handshake.send.bind(handshake),
      perMessageDeflate: compress,
      maxPayload: Math.min(maxMessageSize, LONGEST_TEXT),
      closeTimeout: Math.min(context.settings.closingTimeout, LONGEST_DELAY),
    }
    // Never wss: the socket comes with its TLS, and the handshake sets the host and the path.
    const ws = new WsSocket('ws://origin', [protocols].flat(), wsOptions)
    // Listening for this leaves a refusal to the handshake, which reads its body.
    ws.on('unexpected-response', noop)
    ws.on('error', (error) => handshake.fail(error))
    ws.on('open', () => handshake.call.resolve(new OpenWebSocket(context, socket, ws, options).facade))
  })
}

/** An open WebSocket. */
class OpenWebSocket implements Task, Source {
  readonly facade: WebSocket
  readonly #finished: () => void
  readonly #ws: WsSocket
  readonly #socket: Socket
  readonly #delivery = new Delivery(this, DEFAULT_QUEUE_LIMIT)
  readonly #heartbeat: Heartbeat
  readonly #unwatch: () => void
  readonly #closed: Promise<void>
  /** Runs during a pause. A socket that is not being read does not keep a process alive. */
  #keepAlive: NodeJS.Timeout | undefined
  #closing = false
  #overflowed = false

  constructor(context: SocketContext, socket: Socket, ws: WsSocket, options: WebSocketOptions) {
    const { keepalive = context.settings.keepalive, silencePings = true, signal } = options
    this.#ws = ws
    this.#socket = socket
    this.facade = {
      messages: new Feed(fromDelivery(() => this.#delivery)),
      protocol: ws.protocol,
      send: (frames) => this.#send([frames].flat()),
      close: (code = NORMAL, reason = '') => this.#closePolitely(code, reason),
    }
    this.#heartbeat = new Heartbeat(
      keepalive,
      () => ws.ping(),
      () =>
        this.#fail(new ShotgunError('dropped', `A WebSocket ping had no answer within ${keepalive} ms (keepalive)`)),
      uploadProgress(socket),
    )
    this.#heartbeat.start()
    this.#unwatch = onAbort(signal, (error) => this.close(error))
    this.#closed = new Promise((resolve) => ws.on('close', () => resolve()))
    this.#finished = context.tasks.add(this)

    ws.on('message', (data: Buffer, isBinary) => this.#onMessage(data, isBinary))
    ws.on('pong', () => this.#heartbeat.answered())
    for (const type of silencePings ? [] : (['ping', 'pong'] as const)) {
      ws.on(type, (data: Buffer) => context.notify({ type, data: withOwnMemory(data) }))
    }
    ws.on('error', (error) => this.#fail(explain(error)))
    ws.on('close', (code, reason) => this.#onClose(code, reason.toString()))
  }

  close(error?: Error): void {
    this.#delivery.abort(error)
    this.#ws.terminate()
  }

  windDown(): void {
    void this.#closePolitely(GOING_AWAY, '')
  }

  onPressure(): void {
    if (this.#closing || this.#ws.readyState !== WsSocket.OPEN) return
    clearInterval(this.#keepAlive)
    // A pong cannot be read during a pause, so none is expected.
    if (this.#delivery.full) {
      this.#keepAlive = setInterval(noop, LONGEST_DELAY)
      this.#ws.pause()
      this.#heartbeat.stop()
    } else {
      this.#ws.resume()
      this.#heartbeat.start()
    }
  }

  onSettled(): void {
    this.#unwatch()
    void this.#closed.then(this.#finished)
  }

  #onMessage(data: Buffer, isBinary: boolean): void {
    // A pong may be stuck behind a backlog, and a message shows as well that the server is there.
    this.#heartbeat.answered()
    // After close() the socket is read to find the server's answer, and the queue is the only limit left.
    this.#overflowed ||= this.#closing && this.#delivery.full
    if (this.#overflowed) return
    this.#delivery.push(
      isBinary ? withOwnMemory(data) : data.toString(),
      isBinary || isAscii(data) ? data.length : 2 * data.length,
    )
    this.#delivery.drain()
  }

  #onClose(code: number, reason: string): void {
    this.#heartbeat.stop()
    clearInterval(this.#keepAlive)
    if (this.#closing || code === NORMAL || code === GOING_AWAY || code === NO_CODE) return this.#delivery.end()
    const how =
      code === NO_HANDSHAKE ? 'was lost without a closing handshake' : `was closed by the server with code ${code}`
    if (!this.#delivery.outcome)
      this.#fail(new ShotgunError('dropped', `The WebSocket ${how}`, { cause: { code, reason } }))
  }

  #fail(error: Error): void {
    if (!this.#delivery.outcome) this.#delivery.end(error)
    this.#ws.terminate()
  }

  #send(frames: Frame[]): Promise<void> {
    if (!frames.every((frame) => typeof frame === 'string' || isBytes(frame))) {
      return Promise.reject(invalid('Each frame must be a string or bytes'))
    }
    if (this.#ws.bufferedAmount > MAX_UNSENT) {
      this.#fail(
        new ShotgunError('too_large', `More than ${MAX_UNSENT} bytes are waiting for the socket; await send()`),
      )
    }
    // `messages` tells of the same failure, for a caller that does not await each send.
    return ignorable(Promise.all(frames.map((frame) => this.#sendFrame(frame))).then(noop))
  }

  #sendFrame(frame: Frame): Promise<void> {
    return new Promise((resolve, reject) => {
      const wasOpen = this.#ws.readyState === WsSocket.OPEN
      this.#ws.send(frame, (cause) => {
        // Node reports no error for a write that was cut off by the socket's end.
        if (!cause && !this.#socket.destroyed) resolve()
        else if (wasOpen) reject(new ShotgunError('dropped', 'The WebSocket was lost while sending', { cause }))
        else reject(new ShotgunError('closed', 'The WebSocket is closed', { cause: this.#delivery.outcome?.error }))
      })
    })
  }

  async #closePolitely(code: number, reason: string): Promise<void> {
    if (!isSendableCode(code)) throw invalid('code must be from 1000 to 1003, 1007 to 1014, or 3000 to 4999')
    if (typeof reason !== 'string' || Buffer.byteLength(reason) > MAX_REASON_LENGTH) {
      throw invalid(`reason must be a string of at most ${MAX_REASON_LENGTH} bytes`)
    }
    this.#closing ||= this.#ws.readyState === WsSocket.OPEN
    this.#heartbeat.stop()
    this.#ws.resume()
    this.#ws.close(code, reason)
    await this.#closed
  }
}

function isSendableCode(code: number): boolean {
  const within = (least: number, most: number): boolean => Number.isInteger(code) && code >= least && code <= most
  return within(1000, 1003) || within(1007, 1014) || within(3000, 4999)
}

function explain(error: unknown): ShotgunError {
  const cause: NodeJS.ErrnoException = toError(error)
  if (/^WS_ERR_UNSUPPORTED_(MESSAGE|DATA_PAYLOAD)_LENGTH$/.test(cause.code ?? '')) {
    return new ShotgunError('too_large', 'A WebSocket message is too large; raise maxMessageSize to take it', { cause })
  }
  return new ShotgunError('protocol', `The server broke the WebSocket protocol: ${cause.message}`, { cause })
}
