import type { IncomingHttpHeaders } from 'node:http'

export type Bytes = Buffer

/** Lower-case names. Repeated headers are joined with commas, except `set-cookie`, which is a list. */
export type ResponseHeaders = IncomingHttpHeaders
