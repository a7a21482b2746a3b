import { createRequire } from 'node:module'
import { hasCode } from '../errors.js'
import { noop } from '../util/async.js'
import { readArguments } from './arguments.js'
import { HELP } from './flags.js'
import { follow, report } from './follow.js'
import { describeError } from './format.js'

async function main(): Promise<number> {
  try {
    const job = await readArguments(process.argv.slice(2))
    if (job === 'help') process.stdout.write(HELP)
    else if (job === 'version') process.stdout.write(`${version()}\n`)
    else await follow(job)
    return 0
  } catch (error) {
    const wrongUsage = hasCode(error, 'invalid_argument')
    report(describeError(error) + (wrongUsage ? ' (see --help)' : ''))
    return wrongUsage ? 2 : 1
  }
}

function version(): string {
  return (createRequire(import.meta.url)('../../package.json') as { version: string }).version
}

// A write that matters hears of its own failure.
process.stdout.on('error', noop)
process.stderr.on('error', noop)
process.removeAllListeners('warning').on('warning', ({ message }) => report(message))

void main().then((status) => {
  process.exitCode = status
  // A write that was given up on would hold the process until the pipe is read.
  if (process.stdout.writableLength > 0) process.stderr.write('', () => process.exit())
})
