import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { asJson, forTerminal } from '../../lib/cli/format.js'
import { fileCheckpoint } from '../../lib/index.js'
import { ca, clientIdentity } from '../support/certificates.js'
import { range, scratchFolder, stalled, until } from '../support/helpers.js'
import { COMMAND, start, startScript } from '../support/programs.js'
import { serveProxy } from '../support/proxies.js'
import { cut, feed, flood, H2, HTTP1, numbered, serveSilence, stoppedServer } from '../support/servers.js'

const command = (...args) => startScript(COMMAND, args, { env: { no_proxy: '*' } })
const run = (...args) => command(...args).exited.then(({ status, stdout, stderr }) => ({ status, stdout, stderr }))
const success = (stdout) => ({ status: 0, stdout, stderr: '' })

describe('the command', () => {
  let file
  beforeEach(async () => (file = join(await scratchFolder(), 'file')))

  it('sends the id in the query with --id-param', async () => {
    const { url } = await HTTP1.serve((request, response) => feed(response, `data: ${request.url}\n\n`))
    expect(await run(url, '--id-param', 'after', '--last-event-id', '7', '--count=1')).to.deep.equal(
      success('/?after=7\n'),
    )
    expect(await run(url, '--id-param', '')).to.include({ status: 2 })
  })

  it('leaves out a repeat and fails at a gap with --consecutive', async () => {
    const { url } = await HTTP1.serve((_, response) => feed(response, numbered(1, 2) + numbered(2, 3) + numbered(7, 7)))
    const { status, stdout, stderr } = await run(url, '--consecutive', '--checkpoint', file)
    expect([status, stdout, await fileCheckpoint(file).load()]).to.deep.equal([1, '1\n2\n3\n', '3'])
    expect(stderr).to.match(/repeat of the event 2\n.*"3" and "7" \(--consecutive\)/)
  })

  for (const [how, flags, env, expected] of [
    [
      '-v',
      ['-v'],
      {},
      [
        /^> GET http:\S+\/feed$/m,
        /^> X-A: 1$/m,
        /^< 302$/m,
        /^< location: \/next$/m,
        /^\* open .*attempt=1/m,
        /no blank line yet: data: half/,
      ],
    ],
    [
      'NODE_DEBUG',
      [],
      { NODE_DEBUG: 'shotgun-sse' },
      [/request GET http:\S+\/feed ref=1/, /request GET \S+\/next/, / up origin=/, / open .*attempt=1/],
    ],
  ]) {
    it(`shows what it does with ${how}, and no secret`, async () => {
      const { url } = await HTTP1.serve((request, response) => {
        if (request.url.startsWith('/feed')) response.writeHead(302, { location: '/next?a=hush' }).end()
        else
          feed(response, ': \u001b[31m\ndata: 1\n\ndata: half', {
            'set-cookie': 'a=hush',
            link: '<http://u:hush@127.0.0.1/?b=hush>',
          })
      })
      const secrets = ['-u', 'u:hush', '-H', 'Cookie: hush', '-H', 'X-Session-Key: hush', '-H', 'X-A: 1']
      const args = [`${url}/feed?token=hush`, '--count=1', ...secrets, ...flags]
      const { stdout, stderr } = await startScript(COMMAND, args, { env: { no_proxy: '*', ...env } }).exited
      for (const pattern of expected) expect(stderr).to.match(pattern)
      expect([stdout, ['hush', btoa('u:hush'), '\u001b'].filter((text) => stderr.includes(text))]).to.deep.equal([
        '1\n',
        [],
      ])
    })
  }

  it('prints data, or JSON, filtered and counted', async () => {
    const { url } = await HTTP1.serve((_, response) =>
      feed(response, 'data: a\ndata: b\n\nevent: e\nid: 1\ndata: c\n\ndata: d\n\n'),
    )
    expect(await run(url, '--count', '2')).to.deep.equal(success('a\nb\nc\n'))
    expect(await run(url, '--json', '--event', 'e', '--event', 'f', '--count=1')).to.deep.equal(
      success('{"event":"e","data":"c","id":"1"}\n'),
    )
  })

  it("takes curl's flags", async () => {
    const server = await H2.serve(async (request, response) =>
      feed(response).end(`data: ${JSON.stringify((await request.toArray()).join(''))}\n\n`),
    )
    const proxy = await serveProxy('socks5')
    await writeFile(`${file}.pem`, `\uFEFF${ca}`)
    await writeFile(file, '\uFEFFb=2\r\n')
    const route = [server.url, '--cacert', `${file}.pem`, '--proxy', proxy.url]
    const request = ['-H', 'X-A: é☃', '-u', 'u:p:q', '--last-event-id', '7']
    expect(await run(...route, ...request, '-d', 'a=1', '-d', `@${file}`)).to.deep.equal(success('"a=1&b=2"\n'))
    expect(await run(...route, '-X', 'PUT', '-H', 'content-type: a/b', '--data-binary', `@${file}`)).to.deep.equal(
      success('"\uFEFFb=2\\r\\n"\n'),
    )
    expect(server.requests[0].headers).to.include({
      ':method': 'POST',
      'x-a': Buffer.from('é☃').toString('latin1'),
      authorization: `Basic ${btoa('u:p:q')}`,
      'last-event-id': '7',
      'content-type': 'application/x-www-form-urlencoded',
    })
    expect(server.requests[1].headers).to.include({ ':method': 'PUT', 'content-type': 'a/b' })
    expect(proxy.targets).to.have.length(2)
  })

  it('reaches a device by -k, a client certificate in any encoding, --http1.1 and a Unix socket', async () => {
    const server = await H2.serve(
      (request, response) =>
        feed(response, `data: ${request.httpVersion} ${request.socket.getPeerCertificate().subject.CN}\n\n`),
      { ca, requestCert: true, allowHTTP1: true },
      { path: `${file}.socket` },
    )
    const utf16 = (text) => Buffer.from(`\uFEFF${text.replace(/\r?\n/g, '\r\n')}`, 'utf16le')
    await writeFile(`${file}.ca`, utf16(ca).swap16())
    await writeFile(`${file}.key`, `\uFEFF${clientIdentity.key}`)
    await writeFile(`${file}.cert`, clientIdentity.cert)
    await writeFile(file, utf16(`${clientIdentity.cert}\n${clientIdentity.key}`))
    const route = [server.url, '--unix-socket', `${file}.socket`, '--count', '1']
    expect(await run(...route, '-k', '--cert', `${file}.cert`, '--key', `${file}.key`)).to.deep.equal(
      success('2.0 test client\n'),
    )
    expect(await run(...route, '--cacert', `${file}.ca`, '--cert', file, '--http1.1')).to.deep.equal(
      success('1.1 test client\n'),
    )
    expect((await run(...route, '-k')).stderr).to.include('--cert')
  })

  it('sends a UTF-16 file as UTF-8 with -d, as it is with --data-binary, and refuses one without a mark', async () => {
    const { url } = await HTTP1.serve(async (request, response) =>
      feed(response).end(`data: ${Buffer.concat(await request.toArray()).toString('hex')}\n\n`),
    )
    await writeFile(file, Buffer.from('\uFEFF上\r\n', 'utf16le'))
    expect(await run(url, '-d', `@${file}`)).to.deep.equal(success('e4b88a\n'))
    expect(await run(url, '--data-binary', `@${file}`)).to.deep.equal(success('fffe0a4e0d000a00\n'))
    await writeFile(file, Buffer.from('a=1', 'utf16le'))
    expect((await run(url, '-d', `@${file}`)).stderr).to.include('byte-order mark')
  })

  it('hides nothing that the server said, and gives advice that works', async function () {
    this.timeout(60_000)
    const REPLIES = {
      '/odd': ['text/event-stream', 'error: too long\n\ndata: a\n\n{"error":"declined"}\n'],
      '/json': ['application/json', '{"error":"no"}'],
      '/plain': ['text/plain', 'data: a\n\ndata: [DONE]\n\n'],
    }
    const { url } = await HTTP1.serve((request, response) =>
      response.writeHead(200, { 'content-type': REPLIES[request.url][0] }).end(REPLIES[request.url][1]),
    )
    const post = (path, ...flags) => run(url + path, '-X', 'POST', ...flags)
    expect((await post('/odd')).stderr).to.match(/Ignored.*error: too long\n.*Discarded.*declined/)
    expect((await post('/odd', '--until', 'z')).stderr).to.include('(--until)')
    expect((await post('/odd', '--max-event-size', '5')).stderr).to.include('raise --max-event-size')
    expect((await post('/json')).stderr).to.match(/--accept-json.*{"error":"no"}/)
    expect(await post('/json', '--accept-json')).to.deep.equal(success('{"error":"no"}\n'))
    expect((await post('/plain')).stderr).to.include('--no-check-content-type')
    expect(await post('/plain', '--no-check-content-type', '--until', '[DONE]')).to.deep.equal(success('a\n'))
  })

  it('waits for the server with --wait', async () => {
    const server = await stoppedServer(HTTP1, (_, response) => feed(response, numbered(1, 1)))
    const program = command(server.url, '--wait', '--count', '1')
    await until(() => program.stderr.includes('reconnecting'))
    await server.start()
    expect(await program.exited).to.include({ status: 0, stdout: '1\n' })
  })

  it('leaves whole events, and a checkpoint at the last of them, on a full disk', async () => {
    const { url } = await HTTP1.serve((_, response) => feed(response, numbered(1, 1000)))
    const limited = [
      '-c',
      'ulimit -f 1; exec "${@:2}" >> "$1"',
      '-',
      `${file}.out`,
      process.execPath,
      '--import',
      'tsx',
    ]
    const args = [...limited, COMMAND, url, '--json', '--checkpoint', file]
    expect(await start('bash', args, { env: { no_proxy: '*', TSX_DISABLE_CACHE: '1' } }).exited).to.include({
      status: 1,
    })
    const ids = (await readFile(`${file}.out`, 'utf8')).split(/(?<=\n)/).map((line) => JSON.parse(line).id)
    expect(ids).to.deep.equal(range(1, Number(await fileCheckpoint(file).load())))
  })

  it('reconnects, and says so on standard error', async () => {
    const { url } = await HTTP1.serve((_, response, count) =>
      cut(feed(response), `retry: 1\n${numbered(count, count)}`),
    )
    const { status, stdout, stderr } = await run(url, '--count', '2')
    expect([status, stdout]).to.deep.equal([0, '1\n2\n'])
    expect(stderr).to.match(/^shotgun-sse: The connection was lost.*reconnecting in 0\.1 s\nshotgun-sse: Reconnected\n/)
  })

  it('carries on from its checkpoint after --count and after Ctrl-C', async () => {
    const { url } = await HTTP1.serve((request, response) =>
      feed(response, numbered(Number(request.headers['last-event-id'] ?? 0) + 1, 5)),
    )
    expect(await run(url, '--checkpoint', file, '--count', '2')).to.deep.equal(success('1\n2\n'))
    const second = command(url, '--checkpoint', file)
    await until(() => second.stdout === '3\n4\n5\n')
    second.child.kill('SIGINT')
    expect(await second.exited).to.include({ status: 0, stderr: '' })
    expect(await fileCheckpoint(file).load()).to.equal('5')
  })

  const ENDINGS = {
    'a closed pipe': (child) => child.stdout.destroy(),
    'Ctrl-C': (child) => child.kill('SIGINT') && child.once('exit', () => child.stdout.resume()),
  }
  for (const [name, end] of Object.entries(ENDINGS)) {
    it(`is slowed by a full pipe, and then ends quietly on ${name}`, async () => {
      let progress
      const { url } = await HTTP1.serve(
        (_, response) =>
          (progress = flood(feed(response), (id) => `id: ${id}\ndata: ${'x'.repeat(1 << 14)}\n\n`, 20_000)),
      )
      const program = command(url, '--checkpoint', file)
      program.child.stdout.pause()
      await until(() => progress?.sent > 1000)
      expect(await stalled(() => progress.sent)).to.be.below(10_000)
      end(program.child)
      expect(await program.exited).to.include({ status: 0, stderr: '' })
      expect(Number(await fileCheckpoint(file).load())).to.be.within(0, 100)
    })
  }

  it('fails with one line and status 1', async function () {
    this.timeout(60_000)
    const refusing = await HTTP1.serve((_, response) => response.writeHead(403).end('keep\n\x1b[2Jout'))
    const open = await HTTP1.serve((_, response) => feed(response, numbered(1, 1)))
    await writeFile(file, 'damaged')
    const FAILURES = [
      [/403 Forbidden: keep \\u001b\[2Jout/, `${refusing.url}/?secret`],
      [/ECONNREFUSED/, (await stoppedServer()).url],
      [/--cacert/, (await H2.serve(() => {})).url],
      [/--timeout/, (await serveSilence()).url, '--timeout', '50'],
      [/damaged/, open.url, '--checkpoint', file],
      [/cannot be written/, open.url, '--checkpoint', `${file}.d/none`, '--count', '1'],
      [/no PEM/, open.url, '--cacert', file],
      [/Cannot read/, open.url, '-d', `@${file}.none`],
    ]
    for (const [message, ...args] of FAILURES) {
      const { status, stderr } = await run(...args)
      expect(stderr)
        .to.match(/^shotgun-sse: .*\n$/)
        .and.to.match(message)
        .and.not.to.include('secret')
      expect(status).to.equal(1)
    }
    expect(await readFile(file, 'utf8')).to.equal('damaged')
  })

  it('answers wrong usage with status 2, and sends nothing', async function () {
    this.timeout(60_000)
    const server = await HTTP1.serve(() => {})
    const { url } = server
    for (const args of [
      [],
      ['nonsense'],
      [url, url],
      [url, '--nope'],
      [url, '--count', '0'],
      [url, '-H', 'a'],
      [url, '-u', 'a'],
    ]) {
      const { status, stdout, stderr } = await run(...args)
      expect([status, stdout], args.join(' ')).to.deep.equal([2, ''])
      expect(stderr).to.match(/^shotgun-sse: .*--help\)\n$/)
    }
    expect(server.accepted).to.equal(0)
  })

  it('gives its help and version', async () => {
    expect((await run('--help')).stdout).to.match(/^Usage: shotgun-sse/)
    expect(await run('--version')).to.deep.equal(
      success(`${JSON.parse(await readFile('package.json', 'utf8')).version}\n`),
    )
  })

  it("shows a server's control characters, in every field", () => {
    const event = { event: 'e\x1b[2J', id: '\x07', data: 'a\x9b\n\u202eb\tc' }
    expect(forTerminal(event, false)).to.equal('e\\u001b[2J #\\u0007\n  a\\u009b\n  \\u202eb\tc\n')
    expect(forTerminal({ event: 'e', id: '', data: 'a' }, true)).to.equal('\x1b[36me\x1b[0m  a\n')
    expect(asJson(event)).to.match(/^[ -~]*\n$/)
    expect(JSON.parse(asJson(event))).to.deep.equal(event)
  })
})
