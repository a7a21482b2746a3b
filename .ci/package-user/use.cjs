const assert = require('node:assert/strict')
const { createServer } = require('node:http')
const { firstValueFrom } = require('rxjs')
const required = require('shotgun-sse')

const server = createServer((_, response) => response.end('data: hello\n\n'))
server.listen(0, '127.0.0.1', async () => {
  const imported = await import('shotgun-sse')
  assert.equal(imported.open, required.open)
  const event = await firstValueFrom(required.sse(`http://127.0.0.1:${server.address().port}`))
  assert.deepEqual(event, { event: 'message', data: 'hello', id: '' })
  server.close()
})
