import { invalid } from '../errors.js'
import type { Fetch } from '../http/transport.js'

export const PASS_ONE = "pass one that streams as the fetch option: in React Native, that of 'expo/fetch'"

/** It is looked up for each request, so that one that a test has replaced is seen. */
export function globalFetch(): Fetch {
  const { fetch, Response, ReadableStream } = globalThis as Partial<typeof globalThis>
  // React Native's own would wait for the end of a feed before it resolved.
  const hasNoStreams = !ReadableStream && Response !== undefined && !('body' in Response.prototype)
  if (!fetch || 'polyfill' in fetch || hasNoStreams) throw invalid(`There is no global fetch that streams; ${PASS_ONE}`)
  return fetch
}
