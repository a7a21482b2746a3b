import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { request as httpRequest } from 'node:http'
import { join } from 'node:path'
import { expect } from 'chai'
import { fileCheckpoint, sse } from '../lib/index.js'
import { ca } from './support/certificates.js'
import { collect, dataOf, range, scratchFolder, stalled, until } from './support/helpers.js'
import { startScript } from './support/programs.js'
import { connectTo, cut, echo, feed, flood, H2, HTTP1, numbered } from './support/servers.js'

const example = (name, args, env = {}) => startScript(`examples/${name}.ts`, args, { env })

async function linesFrom(program) {
  const { status, stdout, stderr } = await program.exited
  expect(status, stderr).to.equal(0)
  return stdout.trimEnd().split('\n')
}

describe('the example', () => {
  it('tour shows the three uses and exits', async () => {
    const output = (await linesFrom(example('tour', []))).join('\n')
    expect(output).to.match(
      /stored tick #3.*checkpoint is at #3.*"event":"tick".*end of stream.*200 {"name":"demo"}.*timeout: /s,
    )
  })

  it('llm-completion prints tokens up to [DONE], and fails without it', async () => {
    const chunk = (delta) =>
      `data: ${JSON.stringify({ object: 'chat.completion.chunk', choices: [{ index: 0, delta }] })}\n\n`
    let sent
    const server = await HTTP1.serve(async (request, response) => {
      sent = JSON.parse((await request.toArray()).join(''))
      feed(response, [{ role: 'assistant' }, { content: 'Hel' }, { content: 'lo' }, {}].map(chunk).join(''))
      if (request.url === '/early') response.end()
      else response.write('data: [DONE]\n\n')
    })
    expect(await linesFrom(example('llm-completion', [server.url, 'small', 'Hi'], { API_KEY: 'k' }))).to.deep.equal([
      'Hello',
    ])
    expect([sent.messages[0].content, server.requests[0].headers.authorization]).to.deep.equal(['Hi', 'Bearer k'])
    expect((await example('llm-completion', [`${server.url}/early`]).exited).stderr).to.include(
      'ended before its last event',
    )
  })

  it("llm-completion fails in the server's own words on an error in mid-reply", async () => {
    const { url } = await HTTP1.serve((_, response) =>
      feed(response).end('data: {"error":{"message":"Overloaded"}}\n\ndata: [DONE]\n\n'),
    )
    const { status, stderr } = await example('llm-completion', [url]).exited
    expect([status, stderr.includes('The server failed: {"error":{"message":"Overloaded"}}')]).to.deep.equal([1, true])
  })

  it('llm-relay passes on a reply or its failure, and aborts it when the browser leaves', async () => {
    const responses = []
    const upstream = await HTTP1.serve((_, response, count) => {
      responses.push(feed(response, 'data: a\ndata: b\n\n'))
      if (count < 3) response.end(count === 1 ? 'data: [DONE]\n\n' : '')
    })
    const program = example('llm-relay', [upstream.url, 'small', '0'])
    const [url] = await until(() => /http:\S+/.exec(program.stdout))
    const reply = sse(`${url}/?prompt=Hi`, { reconnect: 'never' })
    expect(dataOf(await collect(reply))).to.deep.equal(['a\nb', '[DONE]'])
    expect((await collect(reply)).map(({ event }) => event)).to.deep.equal(['message', 'error'])
    await collect(reply, 1)
    await until(() => responses[2].destroyed)
  })

  it('change-feed resumes from a JSON id after a kill', async () => {
    const file = join(await scratchFolder(), 'checkpoint.json')
    const idAt = (offset) => JSON.stringify([{ topic: 'mediawiki.recentchange', partition: 0, offset }])
    const { url } = await HTTP1.serve((request, response) => {
      const offset = JSON.parse(request.headers['last-event-id'] ?? idAt(0))[0].offset + 1
      const data = JSON.stringify({ wiki: 'enwiki', type: 'edit', title: `Page ${offset}` })
      feed(response, `:ok\n\nevent: message\nid: ${idAt(offset)}\ndata: ${data}\n\n`)
    })
    for (const offset of [1, 2]) {
      const program = example('change-feed', [url, file])
      await until(async () => (await fileCheckpoint(file).load()) === idAt(offset))
      program.child.kill('SIGKILL')
      expect((await program.exited).stdout).to.equal(`enwiki edit Page ${offset}\n`)
    }
  })

  it('token-refresh gets a new token when the old one is refused', async () => {
    let valid
    let issued = 0
    const { url } = await HTTP1.serve((request, response) => {
      const after = Number(request.headers['last-event-id'] ?? 0)
      if (request.url === '/token') return response.end(JSON.stringify({ access_token: (valid = `t${++issued}`) }))
      if (request.headers.authorization !== `Bearer ${valid}`) return response.writeHead(401).end()
      if (after === 2) return response.writeHead(204).end()
      valid = undefined
      feed(response).end(`retry: 1\n${numbered(after + 1, after + 1)}`)
    })
    expect([await linesFrom(example('token-refresh', [url])), issued]).to.deep.equal([['1', '2'], 3])
  })

  it('merge-feeds shares HTTP/2 sockets between its feeds', async () => {
    const file = join(await scratchFolder(), 'ca.pem')
    await writeFile(file, ca)
    const server = await H2.serve((request, response) =>
      feed(response, `data: noise\n\nevent: price\ndata: ${request.url.split('=')[1]}.5\n\n`),
    )
    const program = example('merge-feeds', [server.url, ...range(1, 50)], { NODE_EXTRA_CA_CERTS: file })
    await until(() => program.stdout.split('\n').length > 50)
    expect(program.stdout.trim().split('\n')).to.have.members(range(1, 50).map((symbol) => `${symbol} ${symbol}.5`))
    expect(server.accepted).to.be.at.most(5)
  })

  it('poll-batches takes every event, in several batches', async () => {
    const { url } = await HTTP1.serve((_, response) => feed(response).end(numbered(1, 20_000)))
    const batches = (await linesFrom(example('poll-batches', [url, '/']))).map((line) => JSON.parse(line))
    expect(batches.flat().join()).to.equal(range(1, 20_000).join())
    expect(batches.length).to.be.above(1)
  })

  describe('reverse-proxy', () => {
    async function proxyTo(handler) {
      const upstream = await HTTP1.serve(handler)
      const program = example('reverse-proxy', [upstream.url, '0'])
      return { upstream, url: (await until(() => /http:\S+/.exec(program.stdout)))[0] }
    }

    it('passes requests, responses and failures on', async () => {
      const { upstream, url } = await proxyTo((request, response) =>
        request.url === '/cut' ? cut(response, 'a') : echo(request, response),
      )
      const conn = await connectTo(url)
      for (const [method, body] of [
        ['GET', ''],
        ['POST', ''],
        ['POST', 'a'],
        ['DELETE', 'b'],
      ]) {
        expect((await conn.request(method, '/a?b', { body })).json()).to.include({ method, url: '/a?b', body })
      }
      expect(
        await conn.get('/cut').then(
          ({ statusCode }) => statusCode,
          ({ code }) => code,
        ),
      ).to.be.oneOf(['dropped', 502])
      await upstream.stop()
      expect((await conn.get('/')).statusCode).to.equal(502)
    })

    it('holds no more than the sockets do while the client is not reading', async () => {
      const { url } = await proxyTo((request, response) => request.pipe(response))
      const request = httpRequest(url, { method: 'POST' })
      const progress = flood(request, () => Buffer.alloc(1 << 16), 4000)
      const [response] = await once(request, 'response')
      expect(await stalled(() => progress.sent)).to.be.below(2000)
      let size = 0
      for await (const chunk of response) size += chunk.length
      expect(size).to.equal(4000 << 16)
    })
  })
})
