import { execFileSync } from 'node:child_process'
import { copyFileSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { build } from 'esbuild'

/** A project elsewhere, with the package installed from its tarball. */
export const project = mkdtempSync(join(tmpdir(), 'shotgun-sse-'))
process.on('exit', () => rmSync(project, { recursive: true, force: true }))

execFileSync('npm', ['pack', '--silent', '--pack-destination', project])
export const tarball = join(project, readdirSync(project)[0])
writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }')
execFileSync('npm', ['install', '--silent', tarball], { cwd: project })
copyFileSync('spec/runtimes/scenarios.js', join(project, 'scenarios.js'))

export const tool = (name) => resolve('.ci/tools/node_modules/.bin', name)

/** The start of a program that has `run(name, url, options)`, and the package as `lib`. */
export const preamble = (entry = 'shotgun-sse') => `
  import * as lib from '${entry}'
  import { EventSource } from 'shotgun-sse/eventsource'
  import { SCENARIOS } from './scenarios.js'
  const run = (name, url, options = {}) => SCENARIOS[name]({ ...lib, EventSource }, url, options)
`

export async function bundle(code, options = {}) {
  const stdin = { contents: preamble() + code, resolveDir: project, loader: 'jsx' }
  return (await build({ stdin, bundle: true, format: 'esm', write: false, absWorkingDir: project, ...options }))
    .outputFiles[0].text
}
