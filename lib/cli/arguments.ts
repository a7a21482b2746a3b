import { parseArgs } from 'node:util'
import { invalid, messageOf } from '../errors.js'
import { utf8Field } from '../http/headers.js'
import { fileCheckpoint, type Credentials, type SseOptions, type TlsOptions } from '../index.js'
import { readBytes, readPem, readText } from './files.js'
import { FLAGS } from './flags.js'

type Parsed = ReturnType<typeof parseArgs<{ options: typeof FLAGS; allowPositionals: true }>>

export interface Job {
  url: string
  options: SseOptions
  names: string[] | undefined
  count: number | undefined
  json: boolean
  verbose: boolean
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
  const proxies = flags.proxy?.filter(Boolean).map((hop) => (hop.includes('://') ? hop : `http://${hop}`))
  if (flags['unix-socket'] === '') throw invalid('--unix-socket takes a path')
  const options: SseOptions = {
    headers,
    basicAuth: flags.user === undefined ? undefined : readUser(flags.user),
    proxy: proxies?.length === 0 ? undefined : (proxies ?? 'env'),
    socketPath: flags['unix-socket'],
    protocols: flags['http1.1'] ? ['http/1.1'] : undefined,
    waitForServer: flags.wait,
    until: flags.until,
    sequence: flags.consecutive ? 'consecutive' : undefined,
    maxEventSize: readNumber(flags['max-event-size'], '--max-event-size'),
    acceptJson: flags['accept-json'],
    checkContentType: !flags['no-check-content-type'],
    timeout: readNumber(flags.timeout, '--timeout'),
    idleTimeout: readNumber(flags['idle-timeout'], '--idle-timeout'),
    lastEventId: flags['last-event-id'],
    idParam: flags['id-param'],
    checkpoint: flags.checkpoint === undefined ? undefined : fileCheckpoint(flags.checkpoint),
    tls: await readTls(flags),
    body: await readBody(flags.data, flags['data-binary']),
  }
  options.method = flags.request ?? (options.body ? 'POST' : 'GET')
  if (options.body && !headers.some(([name]) => name.toLowerCase() === 'content-type')) {
    headers.push(['Content-Type', 'application/x-www-form-urlencoded'])
  }
  return { url, options, names: flags.event, count, json: flags.json === true, verbose: flags.verbose === true }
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
  // As Latin-1, which keeps every byte.
  for (const [index, data] of [...text, ...binary].entries()) {
    if (!data.startsWith('@')) parts.push(Buffer.from(data).toString('latin1'))
    else if (index >= text.length) parts.push((await readBytes(data.slice(1))).toString('latin1'))
    else parts.push((await readText(data.slice(1))).toString('latin1').replace(/[\r\n]/g, ''))
  }
  return parts.length > 0 ? Buffer.from(parts.join('&'), 'latin1') : undefined
}

async function readTls({ cacert, cert, key = cert, insecure }: Parsed['values']): Promise<TlsOptions> {
  if (key !== undefined && cert === undefined) throw invalid('--key needs --cert')
  return {
    ca: cacert === undefined ? undefined : await readPem(cacert, 'certificate'),
    cert: cert === undefined ? undefined : await readPem(cert, 'certificate'),
    key: key === undefined ? undefined : await readPem(key, 'key'),
    rejectUnauthorized: insecure ? false : undefined,
  }
}
