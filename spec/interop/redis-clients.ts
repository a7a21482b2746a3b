import { once } from 'node:events'
import { Cluster, Redis } from 'ioredis'
import { createClient, createCluster } from 'redis'

const noop = () => {}
const QUICK_RECONNECT = { socket: { reconnectStrategy: () => 50 } }

async function nodeRedis(client) {
  await client.on('error', noop).connect()
  return { client, close: () => client.isOpen && client.destroy() }
}

async function ioredis(client) {
  await once(client.on('error', noop), 'ready')
  return { client, close: () => client.disconnect() }
}

/** Each resolves to a connected client, and the way to close it. */
export const CLIENTS = {
  'node-redis': (url) => nodeRedis(createClient({ url, ...QUICK_RECONNECT })),
  ioredis: (url) => ioredis(new Redis(url, { retryStrategy: () => 50 })),
  'node-redis on a cluster': (url) => nodeRedis(createCluster({ rootNodes: [{ url }] })),
  'ioredis on a cluster': (url) => ioredis(new Cluster([url])),
}
