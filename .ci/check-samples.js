// Type-checks every TypeScript sample in the README and the docs, each as a module of its own, and runs those that are tests.
import { spawnSync } from 'node:child_process'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import { PAGES, samplesOf } from './pages.js'

const FOLDER = '.samples'

// What a sample may use without introducing it.
const GIVEN = `
declare const conn: import('shotgun-sse').Connection
declare const url: string
declare const localStorage: import('shotgun-sse').CheckpointStorage
declare function store(value: unknown): Promise<void>
`

rmSync(FOLDER, { recursive: true, force: true })
mkdirSync(FOLDER)
writeFileSync(`${FOLDER}/given.d.ts`, GIVEN)
writeFileSync(`${FOLDER}/tsconfig.json`, JSON.stringify({ extends: '../tsconfig.json', include: ['.', '../lib'] }))

let samples = 0
const tests = []
for (const page of PAGES) {
  for (const { code, linesBefore } of samplesOf(page).filter(({ language }) => language === 'ts')) {
    const file = `${FOLDER}/${basename(page)}.${++samples}.ts`
    // Padded, so that an error has the line number of the page.
    writeFileSync(file, '\n'.repeat(linesBefore) + code)
    if (code.includes("from 'node:test'")) tests.push(file)
  }
}

const succeeds = (command, args) => spawnSync(command, args, { stdio: 'inherit' }).status === 0
const passed =
  succeeds('npx', ['tsc', '--project', FOLDER]) &&
  tests.every((file) => succeeds(process.execPath, ['--import', 'tsx', file]))
rmSync(FOLDER, { recursive: true })
console.log(`${samples} samples type-checked, and ${tests.length} run`)
process.exitCode = tests.length > 0 && passed ? 0 : 1
