import { expect } from 'chai'
import { ENTRY, start } from '../support/programs.js'
import { echo, feed, H2C, HTTP1, overEachTransport, resumed } from '../support/servers.js'

const ODDITIES = {
  "timers that are numbers, as in Electron's pages": `
    const timers = await import('node:timers')
    for (const kind of ['Timeout', 'Interval']) {
      globalThis['set' + kind] = (...args) => Number(timers['set' + kind](...args))
    }`,
  'none of the globals that jsdom lacks': `
    for (const name of ['TextEncoder', 'TextDecoder', 'ReadableStream', 'fetch', 'structuredClone']) delete globalThis[name]`,
}

overEachTransport(
  'a process',
  (transport) => {
    for (const [name, setUp] of Object.entries(ODDITIES)) {
      it(`with ${name} makes requests, uploads and follows a feed`, async () => {
        const { url } = await transport.serve((request, response, count) => {
          if (request.method === 'POST') echo(request, response)
          else feed(response).end(`retry: 1\n${resumed(request, count)}`)
        })
        const program = `${setUp}
          const { open } = await import('${ENTRY}')
          const conn = await open('${url}', { ...${JSON.stringify(transport.options)}, pool: { minConnections: 0 } })
          for await (const { id } of conn.sse('/', { idleTimeout: 9000 })) if (id === '3') break
          async function* upload() { yield 'é' }
          for (const body of ['a', upload(), upload()]) console.log((await conn.post('/', body)).json().body)
          await conn.close()`
        const args = ['--import', 'tsx', '--input-type=module', '--eval', program]
        expect(await start(process.execPath, args).exited).to.include({ stderr: '', stdout: 'a\né\né\n', status: 0 })
      })
    }
  },
  [HTTP1, H2C],
)
