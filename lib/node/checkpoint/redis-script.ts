// Runs a Lua script on a client of either library.
import { messageOf } from '../../errors.js'
import { isThenable } from '../../util/async.js'

/** A connected client or cluster of node-redis or ioredis. */
export interface RedisClient {
  /** Runs a Lua script. The two libraries take different arguments. */
  eval(...args: never[]): PromiseLike<unknown>
}

type Evaluate = (script: string, ...rest: unknown[]) => unknown

/** How the two libraries differ. */
interface EitherClient {
  eval: Evaluate
  /** Only ioredis has these three. */
  evalsha?: Evaluate
  defineCommand?: unknown
  status?: string
  /** Only node-redis has these two. */
  evalSha?: Evaluate
  isOpen?: boolean
}

export const UNUSABLE_CLIENT = 'the client must be one of node-redis 4 or later, not in legacy mode, or of ioredis'

/** The clients that may use EVAL and not EVALSHA. */
const withoutSha = new WeakSet<RedisClient>()
const hashes = new Map<string, string>()

export function isClosed(client: RedisClient): boolean {
  const { isOpen, status } = client as EitherClient
  return isOpen === false || status === 'end'
}

/** By its hash where it can. node-redis writes only 16 KiB in a turn of the loop, which whole scripts soon use up. */
export async function runScript(client: RedisClient, script: string, keys: string[], args: string[]): Promise<unknown> {
  const either = client as EitherClient
  const call = (evaluate: Evaluate, text: string): PromiseLike<unknown> => {
    const reply = either.defineCommand
      ? evaluate.call(client, text, keys.length, ...keys, ...args)
      : evaluate.call(client, text, { keys, arguments: args })
    if (!isThenable(reply)) throw new TypeError(UNUSABLE_CLIENT)
    return reply
  }
  const bySha = either.defineCommand ? either.evalsha : either.evalSha
  if (!bySha || withoutSha.has(client)) return call(either.eval, script)
  try {
    return await call(bySha, hashOf(script))
  } catch (error) {
    const isRefused = /\b(NOPERM|unknown command)\b/.test(messageOf(error))
    if (!isRefused && !messageOf(error).includes('NOSCRIPT')) throw error
    const reply = await call(either.eval, script)
    if (isRefused) withoutSha.add(client)
    return reply
  }
}

function hashOf(script: string): string {
  if (!hashes.has(script))
    hashes.set(script, process.getBuiltinModule('node:crypto').createHash('sha1').update(script).digest('hex'))
  return hashes.get(script)!
}
