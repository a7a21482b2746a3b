// Leaves out of the Node build what undici would load at the start and our use of it never needs.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** HTTP/2, fetch's bodies, dialling, statistics and interceptors. */
const UNUSED =
  /\/undici\/lib\/(dispatcher\/client-h2|web\/fetch\/body|core\/connect|util\/stats|handler\/wrap-handler)\.js$/

/** undici needs this 70 KB only where WebAssembly has no SIMD, so it is a file of its own. */
export const PLAIN_WASM = 'llhttp-wasm.cjs'

const LAZY_ASSERT = `module.exports = (value, message) => {
  if (!value) process.getBuiltinModule('node:assert')(value, message)
}`

/** Of llhttp's many tables, those that undici reads. */
function usedConstants() {
  const all = require('undici/lib/llhttp/constants.js')
  const parser = readFileSync(require.resolve('undici/lib/dispatcher/client-h1.js'), 'utf8')
  const names = [...parser.matchAll(/\bconstants\.([A-Z_]+)/g)].map(([, name]) => name)
  return `module.exports = ${JSON.stringify(Object.fromEntries(names.map((name) => [name, all[name]])))}`
}

export const leanUndici = {
  name: 'lean-undici',
  resolveId(id, importer) {
    if (id.endsWith('/llhttp-wasm.js')) return { id: `./${PLAIN_WASM}`, external: true }
    return id === 'node:assert' && /[\\/]undici[\\/]lib[\\/]/.test(importer) ? '\0assert' : null
  },
  load(id) {
    const path = id.replaceAll('\\', '/')
    if (id === '\0assert') return LAZY_ASSERT
    if (path.endsWith('/undici/lib/llhttp/constants.js')) return usedConstants()
    return UNUSED.test(path) ? 'module.exports = {}' : null
  },
}
