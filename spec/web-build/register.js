// Makes the specs' imports of the Node entry get entry.js, so that they test the web build as it is published.
import { register } from 'node:module'
import { isMainThread } from 'node:worker_threads'

if (isMainThread) register(import.meta.url)

const here = (name) => new URL(name, import.meta.url).href

export async function resolve(specifier, context, next) {
  const resolved = await next(specifier.endsWith('/lib/index.js') ? here('entry.js') : specifier, context)
  const wantsRuntime = resolved.url.endsWith('/dist/web/browser/runtime.js') && context.parentURL.includes('/dist/web/')
  return wantsRuntime ? next(here('runtime.js'), context) : resolved
}
