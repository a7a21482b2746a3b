import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'
import { noImportCycle } from './scripts/no-import-cycle.js'

/** The folders of lib/, from the bottom up. A file may import from its own, and from those before it. */
const LAYERS = [
  'util',
  'sse',
  'http',
  'browser',
  'delivery',
  'stream',
  'rx',
  'connection',
  'fetch',
  'node',
  'eventsource',
  'cli',
]
const ENTRIES = ['index', 'web', 'exports']

const importsPointDown = LAYERS.slice(0, -1).map((layer, index) => {
  const above = `^(\\.\\./)+((${LAYERS.slice(index + 1).join('|')})/|(${ENTRIES.join('|')})\\.js$)`
  const patterns = [{ regex: above, message: 'Imports must point down: see docs/architecture.md.' }]
  if (layer !== 'node') patterns.push({ regex: '^node:', message: 'Only lib/node and lib/cli may use Node.' })
  return { files: [`lib/${layer}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
})

export default defineConfig(
  { ignores: ['dist', '.samples'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['examples/vue.js'], languageOptions: { globals: globals.browser } },
  { files: ['**/*.cjs', '.ci/package-user/*.test.js'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['lib/**/*.ts', 'examples/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  importsPointDown,
  {
    files: ['lib/**/*.ts'],
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: { 'local/no-import-cycle': 'error' },
  },
)
