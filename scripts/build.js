// Builds dist/:
//   node/              The Node build, as CommonJS. index.js and eventsource.js re-export it, so there is one copy.
//   web/               The web build, as ES modules. web-cjs/ is the same for Jest, which cannot load those.
//   types/, web-types/ Their declarations.
import { execFileSync } from 'node:child_process'
import { chmodSync, copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, join, posix, resolve } from 'node:path'
import { build } from 'rolldown'
import { leanUndici, PLAIN_WASM } from './lean-undici.js'
import { shrink } from './shrink.js'
import { wholeLineParser } from './whole-line-parser.js'

const require = createRequire(import.meta.url)
const BUNDLED = ['eventsource-parser', 'undici', 'ws']

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, text)
}

/** Native add-ons that ws can do without. */
const UNUSED = /^(bufferutil|utf-8-validate)$/

const nodeImports = {
  name: 'node-imports',
  resolveId(id) {
    if (id === 'rxjs') return resolve('scripts/rxjs-modules.js')
    if (id.startsWith('rxjs/')) return { id, external: true }
    if (isBuiltin(id)) return { id: id.replace(/^(node:)?/, 'node:'), external: true }
    return UNUSED.test(id) ? '\0unused' : null
  },
  load: (id) => (id === '\0unused' ? 'module.exports = undefined' : null),
  // An application that is bundled into an ES module has no `require` for Node's own modules.
  renderChunk: (code) => code.replace(/\brequire\(("node:[\w/]+")\)/g, 'process.getBuiltinModule($1)'),
}

/** One other character would make V8 keep and scan a whole file at two bytes for each. */
const asciiOnly = {
  name: 'ascii-only',
  renderChunk: (code) =>
    code.replace(/[\x80-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
}

async function buildNode() {
  await build({
    input: { index: 'lib/index.ts', eventsource: 'lib/eventsource.ts', cli: 'lib/cli/main.ts' },
    platform: 'node',
    plugins: [leanUndici, nodeImports, asciiOnly],
    transform: { define: { 'process.env.WS_NO_BUFFER_UTIL': 'true', 'process.env.WS_NO_UTF_8_VALIDATE': 'true' } },
    output: {
      dir: 'dist/node',
      format: 'cjs',
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name].cjs',
      // Jest has no import().
      dynamicImportInCjs: false,
      comments: false,
      // Each file costs time at the start, so all that is needed then goes into one.
      codeSplitting: {
        groups: [
          {
            name: 'core',
            tags: ['$initial'],
            test: (id) => !/lib.(cli.|eventsource|connection.event-source)|text-file/.test(id),
          },
        ],
      },
    },
  })
  copyFileSync(require.resolve('undici/lib/llhttp/llhttp-wasm.js'), `dist/node/${PLAIN_WASM}`)
  for (const entry of ['index', 'eventsource']) {
    const names = Object.keys(require(`../dist/node/${entry}.cjs`)).join(', ')
    write(`dist/${entry}.js`, `import shared from './node/${entry}.cjs'\nexport const { ${names} } = shared\n`)
    write(`dist/${entry}.d.ts`, `export * from './types/${entry}.js'\n`)
  }
  write('dist/cli/main.js', "#!/usr/bin/env node\nimport '../node/cli.cjs'\n")
  chmodSync('dist/cli/main.js', 0o755)
}

async function buildWeb() {
  const input = ['lib/web.ts', 'lib/eventsource-web.ts']
  const options = { input, platform: 'neutral', external: ['rxjs'], plugins: [wholeLineParser] }
  await build({
    ...options,
    // Or the imports of inlined constants would be left as bare ones, of which esbuild warns.
    treeshake: { moduleSideEffects: false },
    optimization: { inlineConst: false },
    // A file for each module, so that an application's bundler can leave out whole files.
    output: {
      dir: 'dist/web',
      preserveModules: true,
      preserveModulesRoot: 'lib',
      // npm leaves out a folder that is called node_modules.
      entryFileNames: ({ name }) => `${name.replace(/.*node_modules\//, '')}.js`,
      sourcemap: true,
      plugins: [shrink('tsconfig.web.json')],
    },
  })
  await build({ ...options, output: { dir: 'dist/web-cjs', format: 'cjs' } })
  write('dist/web/package.json', '{ "type": "module", "sideEffects": false }\n')
  write('dist/web-cjs/package.json', '{ "type": "commonjs" }\n')
  for (const entry of ['web', 'eventsource-web']) {
    write(`dist/web/${entry}.d.ts`, `export * from '../web-types/${entry}.js'\n`)
  }
}

/** As CommonJS declarations, which both kinds of module can import. */
function buildTypes(project, folder, platformTypes) {
  const flags = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly', '--noCheck', '--rootDir', 'lib']
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', project, ...flags, '--outDir', folder], {
    stdio: 'inherit',
  })
  for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.d.ts'))) {
    const path = join(folder, file)
    const target = `./${posix.relative(posix.dirname(file.replaceAll('\\', '/')), platformTypes)}`
    write(path, readFileSync(path, 'utf8').replaceAll('#platform-types', target))
  }
  write(join(folder, 'package.json'), '{ "type": "commonjs" }\n')
}

function writeLicences() {
  const texts = BUNDLED.map((name) => {
    const read = (file) => readFileSync(join('node_modules', name, file), 'utf8')
    return `${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE')}`
  })
  write('dist/THIRD-PARTY-LICENSES', texts.join('\n\n'))
}

rmSync('dist', { recursive: true, force: true })
await buildNode()
await buildWeb()
buildTypes('tsconfig.node.json', 'dist/types', 'node/platform-types.js')
buildTypes('tsconfig.web.json', 'dist/web-types', 'util/platform-types.js')
writeLicences()
