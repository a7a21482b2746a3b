// Makes the specs' imports of an entry get its build, so that they test the package as it is published.
import { register } from 'node:module'
import { isMainThread } from 'node:worker_threads'

const BUILDS = {
  '/lib/index.js': '../../dist/index.js',
  '/lib/eventsource/node.js': '../../dist/eventsource.js',
}

if (isMainThread) {
  register(import.meta.url)
  process.env.NODE_BUILD = '1'
}

export function resolve(specifier, context, next) {
  const [, build] = Object.entries(BUILDS).find(([entry]) => specifier.endsWith(entry)) ?? []
  return next(build ? new URL(build, import.meta.url).href : specifier, context)
}
