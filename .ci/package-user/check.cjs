const assert = require('node:assert/strict')
const { once } = require('node:events')
const { createServer } = require('node:http')

/** Reads a feed through a pipe, with the package and the RxJS that the caller has loaded. */
module.exports = async function check({ sse, mapAsync }, { Observable, firstValueFrom }) {
  const server = createServer((_, response) => response.end('data: hello\n\n'))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const feed = sse(`http://127.0.0.1:${server.address().port}`).pipe(mapAsync(async ({ data }) => data))
  try {
    assert.ok(feed instanceof Observable)
    return await firstValueFrom(feed)
  } finally {
    server.close().closeAllConnections()
  }
}
