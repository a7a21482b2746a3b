import { recordingCheckpoint } from './helpers.js'
import { feed, HTTP1, numbered, resumed } from './servers.js'

/** A server with the events 1 to `last`, which resumes by id, and the way to read it with one checkpoint. */
export async function serveHistory(last, { ends = false } = {}) {
  const { conn, server } = await HTTP1.setUp((request, response) =>
    ends ? feed(response).end(resumed(request, last)) : feed(response, resumed(request, last)),
  )
  const checkpoint = recordingCheckpoint()
  return {
    conn,
    server,
    checkpoint,
    events: (options = {}) => conn.sse('/', { checkpoint, reconnect: 'never', ...options }),
    saved: () => checkpoint.saved.at(-1),
  }
}

/** A feed that resumes by id, and whose events the test lets out. `readers` has the responses that are open. */
export async function serveLiveHistory(blocks = numbered) {
  const history = { last: 0, readers: new Set() }
  const server = await HTTP1.serve((request, response) => {
    let sent = Number(request.headers['last-event-id'] ?? 0)
    const catchUp = () => sent < history.last && response.write(blocks(sent + 1, (sent = history.last)))
    history.readers.add(catchUp)
    feed(response).on('close', () => history.readers.delete(catchUp))
    catchUp()
  })
  function release(count) {
    history.last += count
    for (const catchUp of history.readers) catchUp()
  }
  return Object.assign(history, { url: server.url, requests: server.requests, release })
}
