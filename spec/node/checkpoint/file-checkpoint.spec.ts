import { chmod, lstat, readdir, readFile, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { firstValueFrom, take } from 'rxjs'
import { fileCheckpoint } from '../../../lib/index.js'
import { collect, failure, scratchFolder, until, warnings, watch } from '../../support/helpers.js'
import { serveHistory } from '../../support/history.js'
import { startCode } from '../../support/programs.js'

/** Files like this are on users' disks: it must load in every later release. */
const VERSION_1 = '{"version":1,"lastEventId":"é \\"7\\""}\n'
const ID = 'é "7"'

describe('fileCheckpoint', () => {
  let folder, file
  beforeEach(async () => (file = join((folder = await scratchFolder()), 'feed.json')))

  it('starts with nothing, then writes version 1 and leaves no other file', async () => {
    expect(await fileCheckpoint(file).load()).to.equal(undefined)
    await fileCheckpoint(file).save(ID)
    expect([await readFile(file, 'utf8'), await readdir(folder)]).to.deep.equal([VERSION_1, ['feed.json']])
  })

  it('loads version 1, however an editor has saved it', async () => {
    const edited = `\uFEFF${JSON.stringify(JSON.parse(VERSION_1), null, 2).replaceAll('\n', '\r\n')}\r\n`
    for (const content of [
      VERSION_1,
      edited,
      Buffer.from(edited, 'utf16le'),
      Buffer.from(edited, 'utf16le').swap16(),
    ]) {
      await writeFile(file, content)
      expect(await fileCheckpoint(file).load()).to.equal(ID)
    }
  })

  it('says why a file cannot be read', async () => {
    for (const [content, reason] of [
      [Buffer.from(VERSION_1, 'latin1'), 'not UTF-8'],
      [Buffer.from('{"version":1,"lastEventId":"7"}', 'utf16le'), 'not UTF-8'],
      [VERSION_1.slice(0, 20), 'not JSON'],
      ['', 'empty'],
      ['[]', 'not a JSON object'],
      ['{"lastEventId":"7"}', '"version" is missing'],
      ['{"version":"1","lastEventId":"7"}', '"version" is not 1'],
      ['{"version":1}', '"lastEventId" is missing'],
      ['{"version":1,"lastEventId":7}', '"lastEventId" is not a string'],
      [' '.repeat(2 ** 20 + 1), 'larger than'],
    ]) {
      await writeFile(file, content)
      expect((await failure(fileCheckpoint(file).load(), 'checkpoint')).message).to.include(reason)
    }
  })

  it('refuses a damaged or later file by name, and leaves it as it was', async () => {
    const damaged = [
      '',
      VERSION_1.slice(0, 20),
      'null',
      '{"version":1,"lastEventId":7}',
      '{"lastEventId":"7"}',
      Buffer.from(VERSION_1, 'latin1'),
    ]
    for (const content of [...damaged, '{"version":2}']) {
      await writeFile(file, content)
      const { message } = await failure(fileCheckpoint(file).load(), 'checkpoint')
      expect(message)
        .to.include(file)
        .and.to.include(damaged.includes(content) ? 'damaged' : 'later release')
      expect(await readFile(file)).to.deep.equal(Buffer.from(content))
    }
    await failure(fileCheckpoint(folder).load(), 'checkpoint')
    await failure(fileCheckpoint(join(folder, 'missing', 'feed.json')).save('1'), 'checkpoint')
  })

  it('serves one running stream, by any name, and the next as soon as that has left', async () => {
    const { events, server } = await serveHistory(3)
    await symlink(folder, join(folder, 'link'))
    const running = watch(events({ checkpoint: fileCheckpoint(file) }))
    await until(() => running.items.length === 3)
    for (const path of [file, join(folder, 'link', 'feed.json')]) {
      expect((await failure(events({ checkpoint: fileCheckpoint(path) }), 'checkpoint')).message).to.include('in use')
    }
    expect(server.requests).to.have.length(1)
    running.subscription.unsubscribe()
    watch(events({ checkpoint: fileCheckpoint(file) }))
    expect((await until(() => server.requests[1])).headers['last-event-id']).to.equal('3')
  })

  it('is refused while another process has it, and is free once that is killed', async () => {
    const { events, server } = await serveHistory(3)
    const other = startCode(
      `await sse('${server.url}', { checkpoint: fileCheckpoint(${JSON.stringify(file)}) }).forEach(() => new Promise(() => {}))`,
    )
    await until(() => server.requests.length)
    await failure(events({ checkpoint: fileCheckpoint(file) }), 'checkpoint')
    other.child.kill('SIGKILL')
    await other.exited
    expect((await collect(events({ checkpoint: fileCheckpoint(file) }), 1))[0].id).to.equal('1')
  })

  it('fails before anything is sent if it cannot be written', async () => {
    const { events, server } = await serveHistory(3)
    const { message } = await failure(events({ checkpoint: fileCheckpoint(join(folder, 'none', 'a')) }), 'checkpoint')
    expect([message.includes('cannot be written'), server.requests.length]).to.deep.equal([true, 0])
  })

  it('opens a file without a feed quietly, records the feed with no credential, and warns of another', async () => {
    const told = warnings()
    const { events, conn } = await serveHistory(9)
    const next = (query) => collect(events({ checkpoint: fileCheckpoint(file), query }).pipe(take(1)))
    await writeFile(file, '{"version":1,"lastEventId":"4"}\n')
    expect((await next({ topic: 'a', token: 'secret' }))[0].id).to.equal('5')
    expect(await readFile(file, 'utf8')).to.match(/^{"version":1,"lastEventId":"5","feed":"[\da-f]{16}"}\n$/)
    await next({ topic: 'a', token: 'rotated' })
    expect(told()).to.deep.equal([])
    expect((await firstValueFrom(conn.sse('/other', { checkpoint: fileCheckpoint(file) }))).id).to.equal('7')
    expect(told().join()).to.include('another feed')
  })

  it("does not take idParam for a part of the feed's identity", async () => {
    const told = warnings()
    const { events } = await serveHistory(9)
    for (const query of [{ from: 1 }, { from: 2 }, {}]) {
      await collect(events({ checkpoint: fileCheckpoint(file), query, idParam: 'from' }).pipe(take(1)))
    }
    expect(told()).to.deep.equal([])
  })

  it('keeps overlapping saves and loads in order', async () => {
    const saves = ['1', '2', '3'].map((id) => fileCheckpoint(file).save(id))
    expect(await fileCheckpoint(file).load()).to.equal('3')
    await Promise.all(saves)
  })

  it('keeps a symbolic link and the permissions', async () => {
    const link = join(folder, 'link')
    await writeFile(file, VERSION_1)
    await chmod(file, 0o600)
    await symlink(file, link)
    await fileCheckpoint(link).save('8')
    expect([await fileCheckpoint(file).load(), (await lstat(file)).mode & 0o777]).to.deep.equal(['8', 0o600])
  })
})
