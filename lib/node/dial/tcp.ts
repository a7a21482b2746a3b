import type { LookupAddress } from 'node:dns'
import { connect, isIP, type Socket } from 'node:net'
import { noop } from '../../util/async.js'
import { startTimer, type Timer } from '../../util/timers.js'
import type { Address } from './address.js'
import type { SharedReads } from './shared-reads.js'

/** How long an address has to itself before the next is tried beside it (RFC 8305). */
const HEAD_START = 250
/** Linux takes no longer delay before the first TCP keep-alive probe. */
const LONGEST_TCP_KEEPALIVE = 32_767_000

/**
 * Connects to whichever address of a host answers first. Node's own way gives up on each after its head start,
 * so a host that is slow on one address and dead on the other could never be reached.
 */
export class TcpRace {
  readonly connected: Promise<Socket>
  readonly #port: number
  readonly #keepalive: number
  readonly #reads: SharedReads | undefined
  readonly #sockets = new Set<Socket>()
  readonly #errors: NodeJS.ErrnoException[] = []
  #untried: string[] = []
  #timer: Timer
  #over = false
  #resolve!: (socket: Socket) => void
  #reject!: (error: Error) => void

  constructor({ host, port }: Address, keepalive: number, reads: SharedReads | undefined) {
    this.#port = port
    this.#keepalive = keepalive
    this.#reads = reads
    this.connected = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
    if (isIP(host)) this.#try([host])
    else {
      process.getBuiltinModule('node:dns').lookup(host, { all: true }, (error, addresses) => {
        if (error) this.#reject(error)
        else this.#try(alternating(addresses))
      })
    }
  }

  cancel(): void {
    this.#over = true
    clearTimeout(this.#timer)
    for (const socket of this.#sockets) socket.destroy()
  }

  #try([host, ...rest] = this.#untried): void {
    clearTimeout(this.#timer)
    if (this.#over || host === undefined) return
    const keepAliveInitialDelay = Math.min(Math.max(this.#keepalive, 1000), LONGEST_TCP_KEEPALIVE)
    const keepAlive = this.#keepalive !== Infinity
    const onread = this.#reads?.onread
    const socket = connect({ host, port: this.#port, noDelay: true, keepAlive, keepAliveInitialDelay, onread })
    if (onread) socket.pause()
    const onError = (error: Error): void => this.#onFailed(socket, error)
    this.#untried = rest
    this.#sockets.add(socket)
    if (rest.length > 0) this.#timer = startTimer(HEAD_START, () => this.#try())
    socket.on('error', onError).once('connect', () => {
      this.#sockets.delete(socket)
      this.cancel()
      this.#resolve(socket.off('error', onError).on('error', noop))
    })
  }

  #onFailed(socket: Socket, error: Error): void {
    const errors = this.#errors
    errors.push(error)
    this.#sockets.delete(socket)
    this.#try()
    if (this.#sockets.size > 0) return
    this.#reject(errors.length === 1 ? error : Object.assign(new AggregateError(errors), { code: errors[0]!.code }))
  }
}

/** In the resolver's order, but with the two families taking turns. */
function alternating(addresses: LookupAddress[]): string[] {
  const first = addresses.filter(({ family }) => family === addresses[0]!.family)
  const second = addresses.filter((address) => !first.includes(address))
  return addresses.flatMap((_, index) => [first[index]?.address ?? [], second[index]?.address ?? []].flat())
}
