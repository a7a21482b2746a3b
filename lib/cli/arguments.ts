import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { parseArgs } from 'node:util'
import { invalid, messageOf } from '../errors.js'
import { utf8Field } from '../http/headers.js'
import { fileCheckpoint, type Credentials, type SseOptions } from '../index.js'

export const HELP = `Usage: shotgun-sse [options] URL

Follows a feed of server-sent events, and resumes it after a drop.

Request
  -H, --header 'NAME: VALUE'  Add a header; may be repeated
  -u, --user USER:PASSWORD    Basic authentication
  -X, --request METHOD        Default GET, or POST with a body
  -d, --data DATA             The body; @FILE reads it, without line breaks
      --data-binary DATA      The same, with the file as it is; @- is standard input
  -x, --proxy URL             An http, https or socks5 proxy; repeat it for a chain
      --cacert FILE           Trust the certificates in this PEM file
      --timeout MS            Longest wait for the response headers (default 60000)
      --idle-timeout MS       Reconnect after so long without a byte

Events
      --event NAME            Print only events of this name; may be repeated
      --count N               Stop after printing N events
      --json                  Print one { event, data, id } object per line
      --last-event-id ID      Start after this event
      --checkpoint FILE       Start where the last run stopped

  -h, --help
  -V, --version

Exit status: 0 when the feed ends or is stopped, 1 on failure, 2 on wrong usage.
`

const FLAGS = {
  header: { type: 'string', short: 'H', multiple: true },
  user: { type: 'string', short: 'u' },
  request: { type: 'string', short: 'X' },
  data: { type: 'string', short: 'd', multiple: true },
  'data-binary': { type: 'string', multiple: true },
  proxy: { type: 'string', short: 'x', multiple: true },
  cacert: { type: 'string' },
  timeout: { type: 'string' },
  'idle-timeout': { type: 'string' },
  event: { type: 'string', multiple: true },
  count: { type: 'string' },
  json: { type: 'boolean' },
  'last-event-id': { type: 'string' },
  checkpoint: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const

type Parsed = ReturnType<typeof parseArgs<{ options: typeof FLAGS; allowPositionals: true }>>

export interface Job {
  url: string
  options: SseOptions
  names: string[] | undefined
  count: number | undefined
  json: boolean
}

/** Wrong usage is `invalid_argument`. */
export async function readArguments(args: string[]): Promise<Job | 'help' | 'version'> {
  const { values: flags, positionals } = parse(args)
  if (flags.help) return 'help'
  if (flags.version) return 'version'
  const [url] = positionals
  if (url === undefined || positionals.length > 1) throw invalid('Give exactly one URL')

  const count = readNumber(flags.count, '--count')
  const headers = (flags.header ?? []).map(readHeader)
  const options: SseOptions = {
    headers,
    basicAuth: flags.user === undefined ? undefined : readUser(flags.user),
    proxy: flags.proxy?.filter(Boolean).map((hop) => (hop.includes('://') ? hop : `http://${hop}`)) ?? 'env',
    timeout: readNumber(flags.timeout, '--timeout'),
    idleTimeout: readNumber(flags['idle-timeout'], '--idle-timeout'),
    lastEventId: flags['last-event-id'],
    checkpoint: flags.checkpoint === undefined ? undefined : fileCheckpoint(flags.checkpoint),
    tls: flags.cacert === undefined ? undefined : { ca: await readCertificates(flags.cacert) },
    body: await readBody(flags.data, flags['data-binary']),
  }
  options.method = flags.request ?? (options.body ? 'POST' : 'GET')
  if (options.body && !headers.some(([name]) => name.toLowerCase() === 'content-type')) {
    headers.push(['Content-Type', 'application/x-www-form-urlencoded'])
  }
  return { url, options, names: flags.event, count, json: flags.json === true }
}

function parse(args: string[]): Parsed {
  try {
    return parseArgs({ args, options: FLAGS, allowPositionals: true })
  } catch (error) {
    throw invalid(
      messageOf(error)
        .replace(/\. To specify a positional.*/s, '')
        .replaceAll('\n', ' '),
    )
  }
}

function readNumber(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number(text) > 0) return Number(text)
  throw invalid(`${flag} takes a whole number above 0`)
}

function readHeader(line: string): [string, string] {
  const [, name, value = ''] = /^([^:]+):(.*)$/s.exec(line) ?? []
  if (name === undefined) throw invalid("--header takes 'Name: value'")
  // As typed, which is UTF-8. The library does the same for an event id.
  return [name, name.toLowerCase() === 'last-event-id' ? value : utf8Field(value)]
}

function readUser(text: string): Credentials {
  const [username = '', ...password] = text.split(':')
  if (password.length === 0) throw invalid('--user takes USER:PASSWORD')
  return { username, password: password.join(':') }
}

async function readBody(text: string[] = [], binary: string[] = []): Promise<Buffer | undefined> {
  const parts: string[] = []
  for (const [index, data] of [...text, ...binary].entries()) {
    // As Latin-1, which keeps every byte.
    const bytes = (data.startsWith('@') ? await readInput(data.slice(1)) : Buffer.from(data)).toString('latin1')
    parts.push(data.startsWith('@') && index < text.length ? bytes.replace(/^\xef\xbb\xbf|[\r\n]/g, '') : bytes)
  }
  return parts.length > 0 ? Buffer.from(parts.join('&'), 'latin1') : undefined
}

async function readCertificates(path: string): Promise<Buffer> {
  const pem = await readInput(path)
  // Node passes over what it cannot read, and the error would then blame the server.
  if (!pem.includes('-----BEGIN ')) throw new Error(`${path} holds no PEM certificate`)
  return pem
}

function readInput(path: string): Promise<Buffer> {
  return (path === '-' ? buffer(process.stdin) : readFile(path)).catch((cause: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${cause.code})`, { cause })
  })
}
