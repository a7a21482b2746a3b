import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { expect } from 'chai'
import { seededRandom } from '../support/chaos.js'
import { afterTest } from '../support/cleanup.js'
import { scratchFolder, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { serveTable } from '../support/table.js'

const KILLS = 25
const KINDS = {
  'ids, and a snapshot that names its id': { ids: true, usesCursor: true, refuses: true },
  'ids, the last of which it sends again': { ids: true, inclusive: true },
  'no ids': { ids: false },
}

describe('a copy that is kept with sequence and resync', () => {
  for (const [name, kind] of Object.entries(KINDS)) {
    it(`ends equal to the table of a server with ${name}`, async () => {
      const [server, folder, random] = [await serveTable(kind), await scratchFolder(), seededRandom(31_000)]
      const start = () => startScript('spec/soak/copier.ts', [server.url, folder, JSON.stringify(kind)])
      const counts = { changes: 0, cut: 0, forget: 0, restart: 0 }
      const change = () => server.change(++counts.changes % 3 === 0 ? 'often' : `key ${counts.changes}`)
      const ticker = setInterval(() => {
        const fault = ['cut', 'forget', 'restart'][Math.floor(random() * 150)]
        if (fault) server[fault](counts[fault]++)
        change()
      }, 2)
      afterTest(() => clearInterval(ticker))

      async function isEqual() {
        const lines = (await readFile(`${folder}/copy`, 'utf8').catch(() => '')).split('\n').slice(0, -1)
        return isDeepStrictEqual(Object.fromEntries(lines.map((line) => JSON.parse(line))), server.table)
      }
      for (let kills = 0; kills < KILLS; kills++) {
        const client = start()
        await until(() => client.stdout)
        await sleep(random() * 500)
        client.child.kill('SIGKILL')
        expect(await client.exited).to.include({ signal: 'SIGKILL', stderr: '' })
      }
      const last = start()
      await until(() => last.stdout)
      await sleep(1000)
      clearInterval(ticker)
      await until(() => sleep(100, change()).then(isEqual))
      console.log(
        `      ${KILLS} kills, ${Object.entries(counts)
          .map((count) => count.reverse().join(' '))
          .join(', ')}`,
      )
    })
  }
})
