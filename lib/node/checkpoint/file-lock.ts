import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { rm } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/**
 * Reserves a path among the processes of this machine. Resolves to the way to free it, or to `undefined` if it is taken.
 *
 * The lock is a listening local socket, because the system closes that however the process ends. A lock file would
 * outlive a SIGKILL.
 */
export async function lockPath(path: string): Promise<(() => void) | undefined> {
  const name = `shotgun-sse-${createHash('sha256').update(path).digest('hex').slice(0, 24)}`
  if (process.platform === 'linux') return listen(`\0${name}`)
  if (process.platform === 'win32') return listen(`\\\\.\\pipe\\${name}`)

  // Elsewhere the socket is a file, which a killed process leaves behind with nobody listening.
  const address = join(tmpdir(), name)
  const unlock = await listen(address)
  if (unlock || (await answers(address))) return unlock
  await rm(address, { force: true })
  return listen(address)
}

async function listen(path: string): Promise<(() => void) | undefined> {
  const server = createServer((socket) => socket.destroy()).unref()
  try {
    // Exclusive, or the workers of a cluster would share it.
    await once(server.listen({ path, exclusive: true }), 'listening')
    return () => void server.close()
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined
    throw error
  }
}

function answers(path: string): Promise<boolean> {
  const socket = connect({ path })
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy())
}
