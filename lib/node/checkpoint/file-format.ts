// The file behind `fileCheckpoint`. Its format is stored on users' disks, so every release must read it.
import { createHash } from 'node:crypto'
import { open, readFile, realpath, rename, rm, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { CREDENTIAL } from '../../http/headers.js'
import { noop } from '../../util/async.js'
import { MiB } from '../../util/bytes.js'
import { aString, isRecord } from '../../util/checks.js'
import { lockPath } from './file-lock.js'
import { decodeTextFile } from './text-file.js'

const VERSION = 1
const MAX_FILE_SIZE = MiB
/** Query parameters that sign a URL or say where to start, and so change while the feed stays the same. */
const NOT_OF_THE_FEED =
  /key|sig|expire|jwt|nonce|session|ticket|^x-(amz|goog)-|^(since|after|last.?event.?id|ts|timestamp)$/

export interface Content {
  lastEventId: string
  /** See `fingerprint`. */
  feed: string | undefined
}

/** Stands for the feed at a URL, and holds no credential. */
export function fingerprint(href: string): string {
  const { origin, pathname, searchParams } = new URL(href)
  const query = [...searchParams].filter(
    ([name]) => ![CREDENTIAL, NOT_OF_THE_FEED].some((kind) => kind.test(name.toLowerCase())),
  )
  return createHash('sha256')
    .update(JSON.stringify([origin, pathname, query.sort()]))
    .digest('hex')
    .slice(0, 16)
}

/** Reserves the file for one stream, and makes sure that it can be written. Resolves to the way to free it. */
export async function lockCheckpoint(file: string): Promise<() => void> {
  const target = await targetOf(file)
  const unlock = await lockPath(target)
  if (!unlock) throw new Error('it is in use by another stream')
  try {
    await (await open(draftOf(target), 'w')).close()
    await rm(draftOf(target))
    return unlock
  } catch (error) {
    unlock()
    throw error
  }
}

export async function readCheckpoint(file: string): Promise<Content | undefined> {
  const stats = await stat(file).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error
  })
  if (!stats) return undefined
  if (!stats.isFile()) throw new Error('it is not a file')
  if (stats.size > MAX_FILE_SIZE) throw damaged(`it is larger than ${MAX_FILE_SIZE} bytes`)

  const { version, lastEventId, feed } = parse(await readFile(file))
  if (typeof version === 'number' && version > VERSION) {
    throw new Error(`it has version ${version}, which needs a later release of shotgun-sse`)
  }
  if (version !== VERSION) throw damaged(`its "version" is ${version === undefined ? 'missing' : `not ${VERSION}`}`)
  if (typeof lastEventId !== 'string') {
    throw damaged(`its "lastEventId" is ${lastEventId === undefined ? 'missing' : 'not a string'}`)
  }
  return { lastEventId, feed: typeof feed === 'string' ? feed : undefined }
}

export async function writeCheckpoint(file: string, { lastEventId, feed }: Content): Promise<void> {
  aString(lastEventId, 'the id')
  const content = Buffer.from(`${JSON.stringify({ version: VERSION, lastEventId, feed })}\n`)
  if (content.length > MAX_FILE_SIZE) throw new Error(`the id is longer than ${MAX_FILE_SIZE} bytes`)

  const target = await targetOf(file)
  const permissions = await stat(target).catch(noop)
  await synced(draftOf(target), 'w', content, permissions?.mode)
  await rename(draftOf(target), target)
  // The rename is durable once its folder is. Windows cannot open a folder.
  if (process.platform !== 'win32') await synced(dirname(target), 'r')
}

/** Renaming over a symbolic link would replace the link, and two names for one file must share a lock. */
function targetOf(file: string): Promise<string> {
  return realpath(file).catch(async () => join(await realpath(dirname(file)), basename(file)))
}

/** A fixed name, so that a process killed while saving leaves one file behind however often it happens. */
function draftOf(target: string): string {
  return `${target}.tmp`
}

/** Bytes that do not decode would change the id, so they count as damage. */
function parse(bytes: Buffer): Record<string, unknown> {
  let text: string | undefined
  let content: unknown
  try {
    content = JSON.parse((text = decodeTextFile(bytes)))
  } catch {
    if (text === undefined || text.includes('\0')) throw damaged('it is not UTF-8, or UTF-16 with a byte-order mark')
    throw damaged(text.trim() === '' ? 'it is empty, and so not JSON' : 'it is not JSON')
  }
  if (!isRecord(content)) throw damaged('it is not a JSON object')
  return content
}

function damaged(reason: string): Error {
  const remedy = `Restore it to {"version":${VERSION},"lastEventId":"..."}, or delete it to start over`
  return new Error(`it is damaged: ${reason}. ${remedy}`)
}

async function synced(path: string, flags: string, content?: Buffer, mode?: number): Promise<void> {
  const handle = await open(path, flags, mode)
  try {
    if (content) await handle.writeFile(content)
    await handle.sync()
  } finally {
    await handle.close()
  }
}
