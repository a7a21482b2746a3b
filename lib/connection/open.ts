import { checkOptions } from '../util/checks.js'
import type { Client, Platform } from './client.js'
import type { Connection } from './connection.js'
import { readOpenArguments } from './location.js'
import type { CommonOptions } from './options.js'

/** What `open` does on every platform. */
export async function openOn<C extends Client, Result extends Connection>(
  platform: Platform<C>,
  PlatformConnection: new (client: C) => Result,
  args: unknown[],
): Promise<Result> {
  const [location, options = {}] = readOpenArguments(args)
  checkOptions(options, platform.checks)
  const client = platform.createClient(location, options as CommonOptions)
  const connection = new PlatformConnection(client)
  try {
    await client.sockets?.connect()
  } catch (error) {
    await connection.close()
    throw error
  }
  return connection
}
