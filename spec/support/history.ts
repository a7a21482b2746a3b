import { recordingCheckpoint } from './helpers.js'
import { feed, HTTP1, resumed } from './servers.js'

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
