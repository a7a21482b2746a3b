import { Client, type Platform } from '../connection/client.js'
import { COMMON_CHECKS } from '../connection/options.js'
import { mergeHeaders } from '../http/headers.js'
import { fetchTransport } from './transport.js'

/** The platform of the web build: everything goes through `fetch`. */
export const fetchPlatform: Platform = {
  checks: COMMON_CHECKS,
  createClient({ origin, credentials }, options) {
    const client = new Client(
      origin,
      mergeHeaders(mergeHeaders(new Map(), { basicAuth: credentials }), options),
      options,
    )
    client.transport = fetchTransport(options)
    return client
  },
}
