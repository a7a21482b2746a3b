import { Client, type Platform } from '../connection/client.js'
import type { Location } from '../connection/location.js'
import { COMMON_CHECKS, type CommonOptions } from '../connection/options.js'
import { mergeHeaders } from '../http/headers.js'
import type { StreamContext } from '../stream/running-stream.js'
import { fetchTransport } from './transport.js'

function streamContext({ origin, credentials }: Location, options: CommonOptions): StreamContext {
  const headers = mergeHeaders(mergeHeaders(new Map(), { basicAuth: credentials }), options)
  return { origin, headers, timeout: options.timeout, transport: fetchTransport(options) }
}

/** The web build's platform for a stream on its own, which has nothing to keep track of or to close. */
export const streamPlatform: Platform = { checks: COMMON_CHECKS, createClient: streamContext }

/** The web build's platform for `open`. */
export const connectionPlatform: Platform<Client> = {
  checks: COMMON_CHECKS,
  createClient(location, options) {
    const { origin, headers, transport } = streamContext(location, options)
    return Object.assign(new Client(origin, headers, options), { transport })
  },
}
