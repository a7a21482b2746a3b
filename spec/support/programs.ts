import { spawn } from 'node:child_process'
import { afterTest } from './cleanup.js'

/** Where programs get the package: its source, unless the specs are running on the Node build. */
export const [ENTRY, COMMAND] = process.env.NODE_BUILD
  ? ['./dist/index.js', 'dist/cli/main.js']
  : ['./lib/index.ts', 'lib/cli/main.ts']

/** Starts a process that is killed after the test if it is still running. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...options.env } })
  const program = { child, stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (program[name] += text))
  program.exited = new Promise((resolve) => {
    child.on('error', (error) => resolve(Object.assign(program, { error })))
    child.on('close', (status, signal) => resolve(Object.assign(program, { status, signal })))
  })
  afterTest(() => {
    child.kill(options.stopWith ?? 'SIGKILL')
    child.stdout?.resume()
    return program.exited
  })
  return program
}

/** Runs a TypeScript file of the project. */
export function startScript(path, args = [], options = {}) {
  return start(process.execPath, ['--import', 'tsx', path, ...args], options)
}

/** Runs code that has the package's exports in scope. */
export function startCode(code, options = {}) {
  const program = `import { batch, fileCheckpoint, mapAsync, open, sse } from '${ENTRY}'\n${code}`
  return start(process.execPath, ['--import', 'tsx', '--input-type=module', '--eval', program], options)
}
