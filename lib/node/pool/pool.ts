import { closedError, ShotgunError } from '../../errors.js'
import type { Protocol } from '../../http/transport.js'
import { LinkedList, type ListNode } from '../../util/linked-list.js'
import { Deadline, startBackgroundTimer, type Timer } from '../../util/timers.js'
import type { HttpConnection, ConnectionOwner, Push } from '../transport/http-connection.js'
import { dialsWanted, type PoolLimits } from './policy.js'

export interface PoolClient {
  /** Must send its request before it returns. A connection `isNew` if it has only just been dialled. */
  onConnection(connection: HttpConnection, isNew: boolean): void
  onNoConnection(error: ShotgunError): void
}

export interface PoolHost extends Pick<ConnectionOwner, 'onPush' | 'onHttp1Required'> {
  /** `wanted` tells whether a failed dial is still worth repeating. */
  openConnection(owner: ConnectionOwner, wanted: () => boolean): Promise<HttpConnection>
  onUp(protocol: Protocol): void
  onDown(error: ShotgunError | undefined, killed: number[]): void
  /** A dial that is waiting to be repeated is no longer wanted. */
  onNoneWaiting(): void
  /** No connection, dial or waiter is left. */
  onEmpty(): void
}

interface Waiter {
  readonly client: PoolClient
  deadline?: Deadline
}

export type Wait = ListNode<Waiter>

interface Member {
  readonly connection: HttpConnection
  served: number
  /** Whether it is being offered for the first time. */
  isNew: boolean
  /** Whether it is among those with room. */
  listed: boolean
  idleTimer: Timer
}

/** The connections to one origin, and the requests that wait for them. */
export class Pool implements ConnectionOwner {
  protocol: Protocol | undefined
  dialling = 0
  readonly #host: PoolHost
  readonly #limits: PoolLimits
  readonly #members = new Map<HttpConnection, Member>()
  /** The latest to be freed is last and is taken first, which lets the others idle out. */
  readonly #withRoom: Member[] = []
  /** HTTP/2 connections that only finish their streams. A feed may take months, so they give up their place. */
  readonly #draining = new Set<HttpConnection>()
  readonly #waiters = new LinkedList<Waiter>()
  #fastestDial = Infinity
  #closed = false

  constructor(host: PoolHost, limits: PoolLimits) {
    this.#host = host
    this.#limits = limits
  }

  get connections(): number {
    return this.#members.size
  }

  get waiting(): number {
    return this.#waiters.length
  }

  /** Dials the minimum. Only the first dial has to succeed. */
  async connect(): Promise<void> {
    await this.#dial(() => true)
    const others = Array.from({ length: this.#limits.minConnections - 1 }, () => this.#dial(() => false))
    await Promise.allSettled(others)
  }

  /** Lends a connection now, or returns the client's place in the queue. */
  acquire(client: PoolClient, poolTimeout: number, atFront: boolean): Wait | undefined {
    if (this.#closed) return void client.onNoConnection(closedError())
    const member = this.#waiters.length === 0 ? this.#leastLoaded() : undefined
    if (member) return void this.#grow(this.#lend(member, client))
    const wait = this.#waiters.add({ client }, atFront)
    this.#limitWait(wait, poolTimeout)
    this.#grow()
    return wait
  }

  leave(wait: Wait): void {
    wait.value.deadline?.cancel()
    this.#waiters.remove(wait)
    if (this.#waiters.length === 0) this.#host.onNoneWaiting()
  }

  stopLending(): void {
    this.#closed = true
  }

  close(): void {
    this.stopLending()
    while (this.#waiters.first) this.#refuse(this.#waiters.first, closedError())
    for (const connection of this.#members.keys()) connection.destroy()
  }

  onChange(connection: HttpConnection): void {
    const member = this.#members.get(connection)
    if (member) this.#offer(member)
  }

  onDown(connection: HttpConnection, error: ShotgunError | undefined, killed: number[]): void {
    const member = this.#members.get(connection)
    if (!member) return
    clearTimeout(member.idleTimer)
    this.#list(member, false)
    this.#members.delete(connection)
    this.#draining.delete(connection)
    this.#host.onDown(error, killed)
    this.#grow()
  }

  onPush(push: Push): void {
    this.#host.onPush(push)
  }

  onHttp1Required(): boolean {
    return this.#host.onHttp1Required()
  }

  /** Gives whatever room there is to those who wait. */
  #offer(member: Member): void {
    this.#review(member)
    let loadFound: number | undefined
    for (let free; !this.#closed && this.#waiters.first && (free = this.#leastLoaded());) {
      const wait = this.#waiters.first
      this.leave(wait)
      loadFound = this.#lend(free, wait.value.client)
    }
    if (member.connection.load === 0 && member.connection.accepting) this.#retireWhenIdle(member)
    this.#grow(loadFound)
  }

  /** Returns the load that the client found. */
  #lend(member: Member, client: PoolClient): number {
    const { load } = member.connection
    member.served++
    client.onConnection(member.connection, member.isNew)
    this.#review(member)
    return load
  }

  #review(member: Member): void {
    const { connection } = member
    const retired = !connection.accepting || member.served >= this.#limits.maxRequests
    this.#list(member, !retired && connection.load < Math.min(connection.capacity, this.#limits.maxStreams))
    if (retired && connection.load === 0) connection.destroy()
    else if (retired && connection.protocol === 'h2') this.#draining.add(connection)
  }

  #list(member: Member, hasRoom: boolean): void {
    if (member.listed === hasRoom) return
    member.listed = hasRoom
    if (hasRoom) this.#withRoom.push(member)
    else this.#withRoom.splice(this.#withRoom.lastIndexOf(member), 1)
  }

  #leastLoaded(): Member | undefined {
    let best: Member | undefined
    for (let index = this.#withRoom.length - 1; index >= 0 && best?.connection.load !== 0; index--) {
      const member = this.#withRoom[index]!
      if (member.connection.accepting && (!best || member.connection.load < best.connection.load)) best = member
    }
    return best
  }

  #retireWhenIdle(member: Member): void {
    const isSpare = (): boolean => member.connection.load === 0 && this.#active > this.#limits.minConnections
    clearTimeout(member.idleTimer)
    if (!isSpare()) return
    member.idleTimer = startBackgroundTimer(this.#limits.connectionTtl, () => isSpare() && member.connection.destroy())
  }

  get #active(): number {
    return this.#members.size - this.#draining.size
  }

  #grow(loadFound?: number): void {
    if (this.#closed) return
    const state = {
      protocol: this.protocol,
      connections: this.#active,
      dialling: this.dialling,
      waiting: this.#waiters.length,
      fastestDial: this.#fastestDial,
      loadFound,
    }
    for (let count = dialsWanted(state, this.#limits); count > 0 && !this.#serverTakesNone(); count--) {
      this.#dial(() => this.#waiters.length > 0).catch((error: ShotgunError) => this.#onDialFailed(error))
    }
    if (this.#members.size + this.dialling + this.#waiters.length === 0) this.#host.onEmpty()
  }

  /** A server that allows no streams at all would allow none on further connections either. */
  #serverTakesNone(): boolean {
    return (
      this.protocol === 'h2' &&
      [...this.#members.keys()].some((connection) => connection.accepting && connection.capacity === 0)
    )
  }

  async #dial(wanted: () => boolean): Promise<void> {
    const startedAt = performance.now()
    this.dialling++
    let connection: HttpConnection
    try {
      connection = await this.#host.openConnection(this, wanted)
    } finally {
      this.dialling--
    }
    if (this.#closed || !connection.accepting) {
      connection.destroy()
      throw new ShotgunError('connect_failed', 'The server closed the connection as soon as it was made')
    }
    const member: Member = { connection, served: 0, isNew: true, listed: false, idleTimer: undefined }
    this.#members.set(connection, member)
    this.protocol = connection.protocol
    this.#fastestDial = Math.min(this.#fastestDial, performance.now() - startedAt)
    this.#host.onUp(connection.protocol)
    this.#offer(member)
    member.isNew = false
  }

  /** With no connection left the server is down for all. Otherwise the others may yet get a freed one. */
  #onDialFailed(error: ShotgunError): void {
    const count = this.#active === 0 ? this.#waiters.length : 1
    for (let failed = 0; failed < count && this.#waiters.first; failed++) this.#refuse(this.#waiters.first, error)
    this.#grow()
  }

  #limitWait(wait: Wait, poolTimeout: number): void {
    wait.value.deadline = new Deadline(poolTimeout, () => {
      // While the pool can grow, the wait is for the network and connectTimeout is its limit.
      if (this.dialling > 0) return this.#limitWait(wait, poolTimeout)
      const message = `No connection was free within ${poolTimeout} ms; raise poolTimeout or pool.maxConnections`
      this.#refuse(wait, new ShotgunError('pool_timeout', message))
    })
  }

  #refuse(wait: Wait, error: ShotgunError): void {
    this.leave(wait)
    wait.value.client.onNoConnection(error)
  }
}
