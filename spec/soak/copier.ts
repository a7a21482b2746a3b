// A process that keeps a copy of a table in a folder, as a log: a snapshot starts it anew, and each change adds a line.
import { appendFile, rename, writeFile } from 'node:fs/promises'
import { fileCheckpoint, mapAsync, sse } from '../../lib/index.js'
import { copyOptions } from '../support/table-client.js'

const [url, folder, kind] = process.argv.slice(2)
const lines = (table) => Object.entries(table).map((entry) => `${JSON.stringify(entry)}\n`)
const replace = (table) =>
  writeFile(`${folder}/draft`, lines(table).join('')).then(() => rename(`${folder}/draft`, `${folder}/copy`))

console.log('Started')
await sse(url, { ...copyOptions(url, JSON.parse(kind), replace), checkpoint: fileCheckpoint(`${folder}/checkpoint`) })
  .pipe(mapAsync(({ data }) => appendFile(`${folder}/copy`, `${data}\n`)))
  .forEach(() => {})
