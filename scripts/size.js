// Prints what the web build adds to an application's bundle, its share of RxJS included, and raises an alarm if
// `sse` has grown by more than was meant.
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'

const LIMIT = 31 * 1024

async function sizeOf(names, entry) {
  const stdin = { contents: `export ${names} from '${entry}'`, resolveDir: '.' }
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
    tsconfigRaw: {},
  })
  const size = gzipSync(outputFiles[0].contents).length
  console.log(`${names} from ${entry}: ${size} bytes, minified and gzipped`)
  return size
}

const size = await sizeOf('{ sse }', 'shotgun-sse/web')
await sizeOf('{ sse, sharedFetch }', 'shotgun-sse/web')
await sizeOf('{ parseEvent }', 'shotgun-sse/web')
await sizeOf('*', 'shotgun-sse/web')
await sizeOf('{ EventSource }', 'shotgun-sse/eventsource')
if (size > LIMIT) {
  console.error(`sse is over its limit of ${LIMIT} bytes`)
  process.exitCode = 1
}
