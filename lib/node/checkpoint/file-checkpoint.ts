import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { runtime } from '#runtime'
import { STORE, type Checkpoint, type StoreCheckpoint } from '../../delivery/checkpoint.js'
import { messageOf, ShotgunError } from '../../errors.js'
import { aName, isInstance } from '../../util/checks.js'

/** The latest operation on each file, so that they happen in the order in which they were asked for. */
const turns = new Map<string, Promise<unknown>>()

/** A checkpoint in a small JSON file, which serves one running stream. Its folder must exist. */
export function fileCheckpoint(path: string | URL): Checkpoint {
  if (!(isInstance(path, 'URL') && path.protocol === 'file:')) aName(path, 'The path of a fileCheckpoint')
  const file = isInstance(path, 'URL') ? fileURLToPath(path.href) : resolve(path)
  /** The fingerprint of the feed that it was last locked for. */
  let feed: string | undefined

  const checkpoint: StoreCheckpoint = {
    load: () =>
      inTurn(file, 'read', async ({ readCheckpoint }) => {
        const content = await readCheckpoint(file)
        if (feed && content?.feed && content.feed !== feed) {
          runtime.warn(`The checkpoint ${file} was saved for another feed, so this one may start at the wrong event`)
        }
        return content?.lastEventId
      }),
    save: (lastEventId) =>
      inTurn(file, 'written', ({ writeCheckpoint }) => writeCheckpoint(file, { lastEventId, feed })),
    [STORE]: {
      key: file,
      reserve: ({ url }) =>
        inTurn(file, 'written', async ({ fingerprint, lockCheckpoint }) => {
          const release = await lockCheckpoint(file)
          feed = fingerprint(url)
          return { release }
        }),
    },
  }
  return checkpoint
}

async function inTurn<T>(
  file: string,
  done: string,
  work: (module: typeof import('./file-format.js')) => Promise<T>,
): Promise<T> {
  const run = (): Promise<T> => import('./file-format.js').then(work)
  const turn = (turns.get(file) ?? Promise.resolve()).then(run, run)
  turns.set(file, turn)
  try {
    return await turn
  } catch (cause) {
    throw new ShotgunError('checkpoint', `The checkpoint ${file} cannot be ${done}: ${messageOf(cause)}`, { cause })
  } finally {
    if (turns.get(file) === turn) turns.delete(file)
  }
}
