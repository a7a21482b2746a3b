// Follows the README and each guide in an empty folder, with the packed tarball. Only paths and ports are changed.
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { createClient } from 'redis'
import { startRedis } from '../interop/daemons.js'
import { afterTest } from '../support/cleanup.js'
import { range, scratchFolder, until } from '../support/helpers.js'
import { start, startScript } from '../support/programs.js'
import { feed, HTTP1, stoppedServer } from '../support/servers.js'
import { project, tarball } from './project.js'
import { samplesOf } from '../../.ci/pages.js'
import { useBrowser } from './site.js'

/** Saves a guide's files, and runs its commands as far as the one that starts its server. The rest are returned. */
async function followUpToServer(page, redisPort) {
  const [cwd, { port, url }] = [await scratchFolder(), await stoppedServer()]
  const samples = samplesOf(page).map((sample) => ({
    ...sample,
    code: sample.code
      .replace(/\b4000\b/g, port)
      .replace(':6379', `:${redisPort}`)
      .replace(/path\/to\/\S+/, tarball),
  }))
  for (const { file, code } of samples) if (file) await writeFile(join(cwd, file), code)

  const run = (command) => start('sh', ['-c', `exec ${command}`], { cwd })
  const commands = samples.flatMap(({ language, code }) => (language === 'sh' ? code.trim().split('\n') : []))
  for (const command of commands.splice(0, commands.indexOf('node server.mjs'))) {
    const { status, stderr } = await run(command).exited
    expect(status, `${command}: ${stderr}`).to.equal(0)
  }
  const server = run(commands.shift())
  await until(() => server.stdout.includes('Listening'))
  return { cwd, url, samples, server, commands, run }
}

describe('the README', () => {
  it('has samples that run as they are against the demo', async () => {
    const demo = startScript('examples/demo.ts', ['0'])
    const [port] = await until(() => /\d+(?=\/\n)/.exec(demo.stdout))
    const [subscribing, polling, requesting, piping] = samplesOf('README.md')
      .filter(({ language }) => language === 'ts')
      .map(({ code }) => start('node', ['--input-type=module', '--eval', code.replace('8080', port)], { cwd: project }))

    await until(() => /^\d+ \{"time":.*\n\d+ /.test(subscribing.stdout))
    await until(() => /id: '\d+',\s+data: '\{"time":/.test(polling.stdout))
    expect(await requesting.exited).to.include({ status: 0, stdout: "200 { name: 'demo' }\n" })
    await until(() => piping.stdout.startsWith('Stored\nStored\nStored\n'))
    expect(await readFile(join(project, 'prices.log'), 'utf8')).to.match(/^(\{"time":.*\n){3}/)
    expect(JSON.parse(await readFile(join(project, 'prices.json'), 'utf8')).lastEventId).to.match(/^\d+$/)
  })
})

describe('the guide', () => {
  const openTab = useBrowser('Chromium')

  it("to an LLM reply prints a whole one, and fails on half of one, or in the server's own words", async () => {
    const { cwd, url, commands, run } = await followUpToServer('docs/guide-llm.md')
    const [whole, half, failed] = await Promise.all(commands.map((command) => run(command).exited))
    expect(whole).to.include({ status: 0, stdout: 'You said: Hello there \n' })
    expect(half).to.include({ status: 1, stdout: 'You said: Please ' })
    expect(half.stderr).to.match(/^\ndropped: .*ended before/)
    expect(failed).to.include({ status: 1, stdout: 'You said: Please ', stderr: '\nfailed: Overloaded \n' })

    const program = await readFile(join(cwd, 'ask.mjs'), 'utf8')
    for (const block of [
      'event: error\ndata: {"type":"error","error":{"message":"Overloaded"}}\n\n',
      'event: error\ndata: {"message":"Overloaded"}\n\n',
      'event: error\ndata: Overloaded\n\n',
      'data: {"error":"Overloaded"}\n\ndata: [DONE]\n\n',
      'error: {"message":"Overloaded"}\n\ndata: [DONE]\n\n',
      '{"error":{"message":"Overloaded"}}',
    ]) {
      const other = await HTTP1.serve((_, response) => feed(response).end(`data: {"usage":{}}\n\n${block}`))
      await writeFile(join(cwd, 'ask.mjs'), program.replace(url, other.url))
      const { status, stderr } = await run(commands[0]).exited
      expect([status, /^\nfailed: .*Overloaded/.test(stderr)], stderr).to.deep.equal([1, true])
    }
  })

  it('to a change feed stores each change once, through a restart, a move to Redis, a change of replica and a server that forgets', async () => {
    const { port, url } = await startRedis()
    const { cwd, samples, server, commands, run } = await followUpToServer('docs/guide-change-feed.md', port)
    const redis = await createClient({ url }).on('error', String).connect()
    afterTest(() => redis.destroy())

    const stored = []
    const idsOf = ({ stdout }) => stdout.match(/(?<=stored )\d+/g) ?? []
    async function interruptLater(program) {
      await until(() => idsOf(program).length >= 5)
      program.child.kill('SIGINT')
      expect(await program.exited).to.include({ status: 0, stderr: '' })
      stored.push(...idsOf(program))
    }
    const initial = run(commands[0])
    await interruptLater(initial)
    await interruptLater(run(commands[0]))

    const [before, after] = samples.find(({ language }) => language === 'diff').code.match(/(?<=^[-+]).*/gm)
    const program = join(cwd, 'follow.mjs')
    await writeFile(program, (await readFile(program, 'utf8')).replace(before, after))
    await redis.set('orders:cursor', JSON.parse(await readFile(join(cwd, 'orders.json'), 'utf8')).lastEventId)
    const first = run(commands[0])
    await until(() => first.stdout.includes('open'))
    const second = run(commands[0])
    await until(() => second.stdout.includes('standby'))
    await interruptLater(first)
    await interruptLater(second)

    const ids = range(
      Number(/snapshot at (\d+) \(start/.exec(initial.stdout)[1]) + 1,
      Number(await redis.get('orders:cursor')),
    )
    const invalid = (await redis.lRange('orders:invalid', 0, -1)).map((event) => JSON.parse(event).id)
    expect(stored).to.deep.equal(ids.filter((id) => id % 10 !== 0))
    expect(invalid).to.deep.equal(ids.filter((id) => id % 10 === 0))
    expect(await redis.hGet('orders', `A${stored.at(-1) % 3}`)).to.equal(stored.at(-1))

    const survivor = run(commands[0])
    await until(() => survivor.stdout.includes('open'))
    await redis.hSet('orders', 'gone', 1)
    server.child.kill()
    await server.exited
    run('node server.mjs')
    await until(() => /\(refused\)[^]*stored/.test(survivor.stdout))
    expect(await redis.hGet('orders', 'gone')).to.equal(null)
  })

  it('to a live page shows the price in several tabs on one request, which another tab takes over', async () => {
    const { url, server, run } = await followUpToServer('docs/guide-page.md')
    const requests = () => server.stdout.match(/A request for the feed/g).length
    async function showsNewPrice(tab) {
      const before = await tab.evaluate('document.body.innerText')
      await until(async () => {
        const text = await tab.evaluate('document.body.innerText')
        return text !== before && /^Price: 10\d$/.test(text)
      })
    }
    const tabs = [await openTab(url), await openTab(url), await openTab(url)]
    for (const tab of tabs) await showsNewPrice(tab)
    expect(requests()).to.equal(1)

    await tabs.shift().close()
    await until(() => requests() === 2)
    for (const tab of tabs) await showsNewPrice(tab)
    expect(requests()).to.equal(2)

    server.child.kill()
    await server.exited
    const restarted = run('node server.mjs')
    await until(() => restarted.stdout.includes('A request'))
    for (const tab of tabs) await showsNewPrice(tab)
  })
})
