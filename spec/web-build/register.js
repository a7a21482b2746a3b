// Makes the specs' imports of the Node entry get entry.js, so that they test the web build as it is published.
import { register } from 'node:module'
import { isMainThread } from 'node:worker_threads'

if (isMainThread) register(import.meta.url)

export function resolve(specifier, context, next) {
  return next(specifier.endsWith('/lib/index.js') ? new URL('entry.js', import.meta.url).href : specifier, context)
}
