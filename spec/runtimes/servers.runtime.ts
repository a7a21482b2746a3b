import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { until } from '../support/helpers.js'
import { start } from '../support/programs.js'
import { HTTP1, SOCKETS, stoppedServer } from '../support/servers.js'
import { bundle, preamble, project, tool } from './project.js'
import { expected, serveScenarios } from './server.js'

const COMMANDS = {
  bun: ['run', '--no-install'],
  deno: ['run', '--allow-all', '--no-lock', '--node-modules-dir=manual'],
}
const QUIET = { DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1', no_proxy: '*' }
const BUILDS = [
  ...SOCKETS.map((transport) => ['shotgun-sse', transport, 'Buffer']),
  ['shotgun-sse/web', HTTP1, 'Uint8Array'],
]

for (const [runtime, flags] of Object.entries(COMMANDS)) {
  for (const [entry, transport, bytes] of BUILDS) {
    describe(`${entry} on ${runtime}, over ${transport.name}`, () => {
      for (const [name, result] of Object.entries(expected(bytes))) {
        it(name, async () => {
          const args = JSON.stringify([name, (await serveScenarios(transport)).url, transport.options])
          await writeFile(
            join(project, 'main.js'),
            `${preamble(entry)}console.log(JSON.stringify(await run(...${args})))`,
          )
          const { status, stdout, stderr } = await start(tool(runtime), [...flags, 'main.js'], {
            cwd: project,
            env: QUIET,
          }).exited
          expect(status, stderr).to.equal(0)
          expect(JSON.parse(stdout)).to.deep.equal(result)
        })
      }
    })
  }
}

describe('shotgun-sse on workerd', () => {
  const config = (port) => `
    using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [(name = "worker", esModule = embed "worker.js")], compatibilityDate = "2025-06-01")),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`

  async function runInWorker(name, options = {}) {
    const [server, { port, url }] = [await serveScenarios(HTTP1), await stoppedServer()]
    const call = `run('${name}', '${server.url}', ${JSON.stringify(options)})`
    const worker = `export default { fetch: async () => Response.json(await ${call}.catch(String)) }`
    await writeFile(join(project, 'worker.js'), await bundle(worker, { conditions: ['workerd', 'worker', 'browser'] }))
    await writeFile(join(project, 'config.capnp'), config(port))
    const program = start(tool('workerd'), ['serve', 'config.capnp'], { cwd: project })
    const response = await until(() => {
      expect(program.child.exitCode, program.stderr).to.equal(null)
      return fetch(url).catch(() => undefined)
    })
    return response.json()
  }

  for (const [name, result] of Object.entries(expected('Uint8Array'))) {
    it(name, async () => expect(await runInWorker(name)).to.deep.equal(result))
  }

  it('resumes from an id beyond Latin-1', async () => {
    expect(await runInWorker('unicodeId', { lastEventId: '東' })).to.deep.equal(['東+', '東++'])
  })
})
