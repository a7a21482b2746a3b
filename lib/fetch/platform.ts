import { Client, type Platform } from '../connection/client.js'
import { COMMON_CHECKS } from '../connection/options.js'
import { mergeHeaders } from '../http/headers.js'
import { fetchTransport } from './transport.js'

/** The platform of the web build, where every request goes through `fetch`. */
export const webPlatform: Platform = {
  checks: COMMON_CHECKS,
  createClient({ origin, credentials }, options) {
    const headers = mergeHeaders(mergeHeaders(new Map(), { basicAuth: credentials }), options, true)
    const client = new Client(origin, headers, options, true)
    client.transport = fetchTransport(options)
    return client
  },
}
