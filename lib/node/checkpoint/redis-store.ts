// What `redisCheckpoint` says to Redis. The id is kept at its key as it is, which is a stored format.
import { messageOf } from '../../errors.js'
import { leaseKeyOf } from './redis-keys.js'
import { isClosed, runScript, UNUSABLE_CLIENT, type RedisClient } from './redis-script.js'

/** An id as Redis has it. The digest stands for it in each renewal, which so stays short. It is `''` for no id. */
export interface Stored {
  id: string | undefined
  digest: string
}

/** The lease is `held` or `lost`. Or the id is `missing`, has been `restored` because it was, or has been `changed`. */
export interface Renewal {
  state: 'held' | 'lost' | 'missing' | 'restored' | 'changed'
  /** Of the id, once it is `held` or `restored`. */
  digest: string
}

// In each script KEYS[1] has the id, and KEYS[2] the lease: its holder's token, or 'free' after a clean end.
// ARGV[1] is the token, and ARGV[2] the length of the lease.

const READ_BOTH = `local function digest(id) return id and redis.sha1hex(id):sub(1, 9) or '' end
local holder, id = redis.call('GET', KEYS[2]), redis.call('GET', KEYS[1])`

const TAKE = `${READ_BOTH}
if holder == ARGV[1] or holder == 'free' or (not holder and ARGV[3] == '1') then
  redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
  return {'taken', digest(id), id or nil}
end
return {'busy', redis.call('PTTL', KEYS[2])}`

// ARGV[3] is the digest of the id that was last saved, and ARGV[4] any id to save. That may be there already, if an
// answer was lost. To read the id also keeps it from being evicted.
const RENEW = `${READ_BOTH}
if holder and holder ~= ARGV[1] then return {'lost'} end
if id and digest(id) ~= ARGV[3] and id ~= ARGV[4] then return {'changed'} end
local isMissing = not id and ARGV[3] ~= ''
if isMissing and not ARGV[4] then return {'missing'} end
if ARGV[4] then redis.call('SET', KEYS[1], ARGV[4]) end
if holder then redis.call('PEXPIRE', KEYS[2], ARGV[2]) else redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2]) end
return {isMissing and 'restored' or 'held', digest(ARGV[4] or id)}`

const RELEASE = `if redis.call('GET', KEYS[2]) == ARGV[1] then redis.call('SET', KEYS[2], 'free', 'PX', ARGV[2]) end`
const GET = `return redis.call('GET', KEYS[1])`
const SET = `return redis.call('SET', KEYS[1], ARGV[1])`

/** The replies that waiting will not change. Redis words a refusal inside a script in several ways. */
const FINAL_REPLY =
  /\b(WRONGTYPE|NOPERM|NOAUTH|WRONGPASS|CROSSSLOT|ERR unknown command|ACL failure|user executing the script)\b/
/** What comes of a client that takes other arguments, or that has subscribed to a channel. */
const MISUSE = /wrong number of arg|not an integer|Number of keys|arguments must be|subscriber mode|in this context/

/** A checkpoint's two keys. Each call is one command. */
export class RedisStore {
  readonly key: string
  /** In milliseconds. */
  readonly lease: number
  /** Whether Redis has ever answered. */
  hasAnswered = false
  readonly #client: RedisClient
  readonly #keys: string[]

  constructor(client: RedisClient, key: string, lease: number) {
    this.key = key
    this.lease = lease
    this.#client = client
    this.#keys = [key, leaseKeyOf(key)]
  }

  /** Takes the lease if it is free, or with `ifMissing` if there is none. Else tells how long the other's has left. */
  async take(token: string, ifMissing: boolean): Promise<Stored | { left: number }> {
    const [state, value, id] = await this.#runForList(TAKE, token, this.lease, Number(ifMissing))
    return state === 'taken' ? { id, digest: value! } : { left: Number(value) }
  }

  /** Renews the lease and saves any id, only if no other stream has the lease and the id is still the one that was saved. */
  async renew(token: string, saved: Stored, id: string | undefined): Promise<Renewal> {
    const [state, digest] = await this.#runForList(
      RENEW,
      token,
      this.lease,
      saved.digest,
      ...(id === undefined ? [] : [id]),
    )
    return { state, digest } as Renewal
  }

  async release(token: string): Promise<void> {
    await this.#run(RELEASE, [token, this.lease])
  }

  async get(): Promise<string | undefined> {
    return textOf(await this.#run(GET, []))
  }

  async set(id: string): Promise<void> {
    await this.#run(SET, [id])
  }

  /** Whether there is no use in trying again after this failure. */
  isFinal(error: unknown): boolean {
    const isMisuse = error instanceof TypeError || MISUSE.test(messageOf(error))
    return isClosed(this.#client) || FINAL_REPLY.test(messageOf(error)) || (isMisuse && !this.hasAnswered)
  }

  async #runForList(script: string, ...values: (string | number)[]): Promise<(string | undefined)[]> {
    const { hasAnswered } = this
    const reply = await this.#run(script, values)
    if (Array.isArray(reply)) return reply.map(textOf)
    this.hasAnswered = hasAnswered
    throw new TypeError(UNUSABLE_CLIENT)
  }

  async #run(script: string, values: (string | number)[]): Promise<unknown> {
    try {
      const reply = await runScript(this.#client, script, this.#keys, values.map(String))
      this.hasAnswered = true
      return reply
    } catch (cause) {
      if (!/NOPERM.*\bkeys?\b/.test(messageOf(cause))) throw cause
      throw new Error(`${messageOf(cause)} (it may not use the key ${JSON.stringify(await this.#refusedKey())})`, {
        cause,
      })
    }
  }

  /** Before version 7.2, Redis does not say which it is. */
  #refusedKey(): Promise<string> {
    return runScript(this.#client, 'return 1', [this.key], []).then(
      () => this.#keys[1]!,
      () => this.key,
    )
  }
}

/** A client may be set to give buffers. */
function textOf(reply: unknown): string | undefined {
  return (reply as string | Buffer | null | undefined)?.toString()
}
