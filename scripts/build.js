// Builds dist/ from lib/. Every other package stays an import, and runs as it is installed.
//   node/              The Node build, as CommonJS. index.js and eventsource.js re-export it, so there is one copy.
//   web/               The web build, as ES modules. web-cjs/ is the same for Jest, which cannot load those.
//   types/, web-types/ Their declarations.
import { execFileSync } from 'node:child_process'
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, posix } from 'node:path'
import { build } from 'rolldown'

const require = createRequire(import.meta.url)

/** Each build's tsconfig says which file of lib/ is its `#runtime`, and which is its `#rxjs`. */
const NODE = {
  entries: { index: 'lib/index.ts', eventsource: 'lib/eventsource/node.ts' },
  tsconfig: 'tsconfig.node.json',
  runtime: 'node/runtime.js',
  types: 'dist/types',
}
const WEB = {
  entries: { web: 'lib/web.ts', 'eventsource-web': 'lib/eventsource/web.ts' },
  tsconfig: 'tsconfig.web.json',
  runtime: 'browser/runtime.js',
  types: 'dist/web-types',
}

const external = (id) => /^(node:|(eventsource-parser|rxjs|undici|ws)(\/|$))/.test(id)

/**
 * An application that esbuild has bundled into an ES module has no `require`, which undici and ws need for Node's own
 * modules. Only there, this gives it one.
 */
const REQUIRE_FOR_BUNDLES = `try {
  require('node:events')
} catch {
  globalThis.require = (id) => {
    const builtin = process.getBuiltinModule(id)
    if (!builtin) throw Object.assign(new Error('Cannot find module ' + id), { code: 'MODULE_NOT_FOUND' })
    return builtin
  }
}`

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, text)
}

async function buildNode() {
  await build({
    input: { ...NODE.entries, cli: 'lib/cli/main.ts' },
    platform: 'node',
    tsconfig: NODE.tsconfig,
    external,
    output: {
      dir: 'dist/node',
      format: 'cjs',
      strict: true,
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name].cjs',
      intro: ({ isEntry }) => (isEntry ? REQUIRE_FOR_BUNDLES : ''),
      // Jest has no import().
      dynamicImportInCjs: false,
      // Each file costs time at the start, so all that is needed then goes into one.
      codeSplitting: {
        groups: [{ name: 'core', tags: ['$initial'], test: (id) => !/lib.(cli|eventsource)/.test(id) }],
      },
    },
  })
  for (const [entry, source] of Object.entries(NODE.entries)) {
    const names = Object.keys(require(`../dist/node/${entry}.cjs`)).join(', ')
    write(`dist/${entry}.js`, `import shared from './node/${entry}.cjs'\nexport const { ${names} } = shared\n`)
    write(`dist/${entry}.d.ts`, `export * from '${source.replace('lib/', './types/').replace('.ts', '.js')}'\n`)
  }
  write('dist/cli/main.js', "#!/usr/bin/env node\nimport '../node/cli.cjs'\n")
  chmodSync('dist/cli/main.js', 0o755)
}

async function buildWeb() {
  const options = { input: WEB.entries, platform: 'neutral', tsconfig: WEB.tsconfig, external }
  // A file for each module, so that an application's bundler can leave out whole files.
  await build({
    ...options,
    // Or imports that bring nothing would be left as bare ones, of which esbuild warns.
    treeshake: { moduleSideEffects: false },
    optimization: { inlineConst: false },
    output: { dir: 'dist/web', preserveModules: true, preserveModulesRoot: 'lib' },
  })
  await build({ ...options, output: { dir: 'dist/web-cjs', format: 'cjs', strict: true } })
  write('dist/web/package.json', '{ "type": "module", "sideEffects": false }\n')
  write('dist/web-cjs/package.json', '{ "type": "commonjs" }\n')
  for (const [entry, source] of Object.entries(WEB.entries)) {
    write(
      `dist/web/${entry}.d.ts`,
      `export * from '${source.replace('lib/', '../web-types/').replace('.ts', '.js')}'\n`,
    )
  }
}

/** As CommonJS declarations, which both kinds of module can import. */
function buildTypes({ tsconfig, runtime, types }) {
  const flags = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly', '--noCheck', '--rootDir', 'lib']
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', tsconfig, ...flags, '--outDir', types], {
    stdio: 'inherit',
  })
  for (const file of readdirSync(types, { recursive: true }).filter((name) => name.endsWith('.d.ts'))) {
    const path = join(types, file)
    const toRuntime = `./${posix.relative(posix.dirname(file.replaceAll('\\', '/')), runtime)}`
    write(path, readFileSync(path, 'utf8').replaceAll('#runtime', toRuntime).replaceAll('#rxjs', 'rxjs'))
  }
  write(join(types, 'package.json'), '{ "type": "commonjs" }\n')
}

rmSync('dist', { recursive: true, force: true })
await buildNode()
await buildWeb()
buildTypes(NODE)
buildTypes(WEB)
