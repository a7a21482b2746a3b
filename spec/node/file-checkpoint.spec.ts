import { chmod, lstat, readdir, readFile, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'chai'
import { fileCheckpoint } from '../../lib/index.js'
import { failure, scratchFolder } from '../support/helpers.js'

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
