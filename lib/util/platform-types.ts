// What `#platform-types` is where there is no Node. The Node build has ../node/platform-types.ts in its place.

export type Bytes = Uint8Array

/** Lower-case names. Repeated headers are joined with commas, except `set-cookie`, which is a list. */
export type ResponseHeaders = Record<string, string | undefined> & { 'set-cookie'?: string[] }
