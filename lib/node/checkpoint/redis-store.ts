// What `redisCheckpoint` says to Redis. The id is kept at its key as it is, which is a stored format.
import { messageOf } from '../../errors.js'
import { leaseKeyOf } from './redis-keys.js'

/** A connected client or cluster of node-redis or ioredis. */
export interface RedisClient {
  /** Runs a Lua script. The two libraries take different arguments. */
  eval(...args: never[]): PromiseLike<unknown>
}

/** How the two libraries differ. */
interface EitherClient {
  eval(script: string, options: { keys: string[]; arguments: string[] }): PromiseLike<unknown>
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): PromiseLike<unknown>
  /** Only ioredis has these two. */
  defineCommand?: unknown
  status?: string
  /** Only node-redis has this. */
  isOpen?: boolean
}

// In each script KEYS[1] has the id, and KEYS[2] the lease: its holder's token, or 'free' after a clean end.

const TAKE = `local holder = redis.call('GET', KEYS[2])
if holder == ARGV[1] or holder == 'free' or (not holder and ARGV[3] == '1') then
  local id = redis.call('GET', KEYS[1])
  redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
  return {'taken', id or nil}
end
return {'busy', redis.call('PTTL', KEYS[2])}`

const RENEW = `local holder = redis.call('GET', KEYS[2])
if holder ~= ARGV[1] then return holder and 'lost' or 'missing' end
if ARGV[3] then redis.call('SET', KEYS[1], ARGV[3]) end
redis.call('PEXPIRE', KEYS[2], ARGV[2])
return 'held'`

const RESTORE = `return redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2], 'NX')`
const RELEASE = `if redis.call('GET', KEYS[2]) == ARGV[1] then redis.call('SET', KEYS[2], 'free', 'PX', ARGV[2]) end`
const GET = `return redis.call('GET', KEYS[1])`
const SET = `return redis.call('SET', KEYS[1], ARGV[1])`

/** The replies that waiting will not change. */
const FINAL_REPLY = /\b(WRONGTYPE|NOPERM|NOAUTH|CROSSSLOT|ERR unknown command)\b/

/** A checkpoint's two keys. Each call is one command. */
export class RedisStore {
  readonly key: string
  /** In milliseconds. */
  readonly lease: number
  /** Whether Redis has ever answered. */
  hasAnswered = false
  readonly #client: EitherClient
  readonly #keys: string[]

  constructor(client: RedisClient, key: string, lease: number) {
    this.key = key
    this.lease = lease
    this.#client = client
    this.#keys = [key, leaseKeyOf(key)]
  }

  /** Takes the lease if it is free, or with `ifMissing` if there is none. Else tells how long the other's has left. */
  async take(token: string, ifMissing: boolean): Promise<{ id: string | undefined } | { left: number }> {
    const [state, value] = (await this.#run(TAKE, token, this.lease, Number(ifMissing))) as unknown[]
    return String(state) === 'taken' ? { id: textOf(value) } : { left: Number(value) }
  }

  /** Renews the lease and saves any id, only if the lease is still this token's. */
  async renew(token: string, id: string | undefined): Promise<'held' | 'lost' | 'missing'> {
    return String(await this.#run(RENEW, token, this.lease, ...(id === undefined ? [] : [id]))) as 'held'
  }

  /** Puts back a lease that Redis has forgotten, unless another has taken its place. */
  async restore(token: string): Promise<void> {
    await this.#run(RESTORE, token, this.lease)
  }

  async release(token: string): Promise<void> {
    await this.#run(RELEASE, token, this.lease)
  }

  async get(): Promise<string | undefined> {
    return textOf(await this.#run(GET))
  }

  async set(id: string): Promise<void> {
    await this.#run(SET, id)
  }

  /** Whether there is no use in trying again after this failure. */
  isFinal(error: unknown): boolean {
    return this.#client.isOpen === false || this.#client.status === 'end' || FINAL_REPLY.test(messageOf(error))
  }

  async #run(script: string, ...values: (string | number)[]): Promise<unknown> {
    const [client, keys, args] = [this.#client, this.#keys, values.map(String)]
    const reply = await (client.defineCommand
      ? client.eval(script, keys.length, ...keys, ...args)
      : client.eval(script, { keys, arguments: args }))
    this.hasAnswered = true
    return reply
  }
}

/** A client may be set to give buffers. */
function textOf(reply: unknown): string | undefined {
  return (reply as string | Buffer | null | undefined)?.toString()
}
