import { open, readFile, realpath, rename, stat } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { messageOf, ShotgunError } from '../errors.js'
import { noop } from '../util/async.js'
import { MiB } from '../util/bytes.js'
import { aName, aString, isRecord } from '../util/checks.js'
import type { Checkpoint } from '../delivery/checkpoint.js'

const VERSION = 1
const MAX_FILE_SIZE = MiB

/** The latest operation on each file, so that a new stream loads what the one before it was still saving. */
const turns = new Map<string, Promise<unknown>>()

/** A checkpoint in a small JSON file, which one process at a time may use. Its folder must exist. */
export function fileCheckpoint(path: string | URL): Checkpoint {
  if (!(path instanceof URL && path.protocol === 'file:')) aName(path, 'The path of a fileCheckpoint')
  const file = path instanceof URL ? fileURLToPath(path) : resolve(path)
  return {
    load: () => inTurn(file, 'read', () => load(file)),
    save: (id) => inTurn(file, 'written', () => save(file, id)),
  }
}

async function inTurn<T>(file: string, done: string, work: () => Promise<T>): Promise<T> {
  const turn = (turns.get(file) ?? Promise.resolve()).then(work, work)
  turns.set(file, turn)
  try {
    return await turn
  } catch (cause) {
    throw new ShotgunError('checkpoint', `The checkpoint ${file} cannot be ${done}: ${messageOf(cause)}`, { cause })
  } finally {
    if (turns.get(file) === turn) turns.delete(file)
  }
}

async function load(file: string): Promise<string | undefined> {
  const stats = await stat(file).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error
  })
  if (!stats) return undefined
  if (!stats.isFile()) throw new Error('it is not a file')

  const content = stats.size <= MAX_FILE_SIZE ? parse(await readFile(file)) : undefined
  if (typeof content?.version === 'number' && content.version > VERSION) {
    throw new Error(`it has version ${content.version}, which needs a later release of shotgun-sse`)
  }
  if (content?.version === VERSION && typeof content.lastEventId === 'string') return content.lastEventId
  throw new Error(`it is damaged. Restore it to {"version":${VERSION},"lastEventId":"..."}, or delete it to start over`)
}

/** Editors add byte-order marks, and some save as UTF-16. Bytes that do not decode would change the id. */
function parse(bytes: Buffer): Record<string, unknown> | undefined {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8'
  try {
    const content: unknown = JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes))
    return isRecord(content) ? content : undefined
  } catch {
    return undefined
  }
}

async function save(file: string, lastEventId: string): Promise<void> {
  aString(lastEventId, 'the id')
  const content = Buffer.from(`${JSON.stringify({ version: VERSION, lastEventId })}\n`)
  if (content.length > MAX_FILE_SIZE) throw new Error(`the id is longer than ${MAX_FILE_SIZE} bytes`)

  // Renaming over a symbolic link would replace the link.
  const target = await realpath(file).catch(() => file)
  const permissions = await stat(target).catch(noop)
  // A fixed name, so that a process killed here leaves one file behind however often it happens.
  const draft = `${target}.tmp`
  await synced(draft, 'w', content, permissions?.mode)
  await rename(draft, target)
  // The rename is durable once its folder is. Windows cannot open a folder.
  if (process.platform !== 'win32') await synced(dirname(target), 'r')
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
