import { fstatSync, ftruncateSync, writeSync } from 'node:fs'
import { Socket } from 'node:net'

const STDOUT = 1

/** Writes to standard output. Resolves to true once every byte is written, and to false if the reader has gone. */
export async function print(text: string): Promise<boolean> {
  const { stdout } = process
  if (!((stdout as object) instanceof Socket)) return writeToFile(Buffer.from(text))
  return new Promise((resolve, reject) => {
    stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (error && error.code !== 'EPIPE' && error.code !== 'ECONNRESET') reject(error)
      else resolve(!error)
    })
  })
}

/** Node's own stream for a file takes a partial write, as on a full disk, for a whole one. */
function writeToFile(bytes: Buffer): true {
  let written = 0
  try {
    while (written < bytes.length) written += writeSync(STDOUT, bytes, written)
    return true
  } catch (error) {
    // Half an event would spoil the line that the next run appends.
    const stats = fstatSync(STDOUT)
    if (written > 0 && stats.isFile()) ftruncateSync(STDOUT, stats.size - written)
    throw error
  }
}
