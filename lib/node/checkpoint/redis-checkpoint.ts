import { runtime } from '#runtime'
import { STORE, storeKey, type Checkpoint, type StoreCheckpoint } from '../../delivery/checkpoint.js'
import { aName, checkOptions, hasMethods, must } from '../../util/checks.js'
import { LONGEST_DELAY } from '../../util/timers.js'
import { RedisLease } from './redis-lease.js'
import type { RedisClient } from './redis-script.js'
import { RedisStore } from './redis-store.js'

export interface RedisCheckpointOptions {
  /**
   * How long a stream stays in charge without renewing its lease, in milliseconds. A standby takes over that long after a
   * kill, and a shorter outage of Redis ends nothing. Default 10000.
   */
  lease?: number
}

const DEFAULT_LEASE = 10_000

const aLease = must(
  `a number of milliseconds from 1 to ${LONGEST_DELAY}`,
  (value) => typeof value === 'number' && value >= 1 && value <= LONGEST_DELAY,
)

/**
 * A checkpoint that replicas share. It keeps the id, as it is, at `key`. One stream holds a lease on it and reads, and
 * the others wait as standbys. `client` is a connected node-redis or ioredis client, or a cluster of either.
 */
export function redisCheckpoint(client: RedisClient, key: string, options: RedisCheckpointOptions = {}): Checkpoint {
  hasMethods('eval')(client, 'client')
  aName(key, 'key')
  checkOptions(options, { lease: aLease })
  const store = new RedisStore(client, key, Math.ceil(options.lease ?? DEFAULT_LEASE))
  /** That of the stream which is using this checkpoint. With none, `load` and `save` are a plain GET and SET. */
  let held: RedisLease | undefined
  /** Whether the last stream on it had an id in Redis. */
  let hadId = false

  const checkpoint: StoreCheckpoint = {
    load: async () => (held && !held.lost ? held.stored.id : store.get()),
    save: (id) => (held ? held.renew(id) : store.set(id)),
    [STORE]: {
      key: storeKey(client, key),
      hasStandby: true,
      async reserve(applicant) {
        const lease = new RedisLease(store, applicant)
        await lease.acquire()
        held?.lose('was taken by another stream')
        held = lease
        if (hadId && lease.stored.id === undefined) {
          runtime.warn(
            `The checkpoint ${JSON.stringify(key)} is no longer in Redis, so the stream starts without its id`,
          )
        }
        lease.onReleased = () => {
          hadId = lease.stored.id !== undefined
          if (held === lease) held = undefined
        }
        return lease
      },
    },
  }
  return checkpoint
}
