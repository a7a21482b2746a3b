// A server with a table and a short history of its changes, which does all that a server can to a feed.
import { feed, HTTP1 } from './servers.js'

const KEPT = 6

/** Without `ids` it has no history, and every response starts at the present. */
export async function serveTable({ ids, refuses, inclusive }) {
  const [table, responses] = [{}, new Set()]
  let [epoch, last, history, changes] = [1, 0, [], 0]
  const cursor = () => `${epoch}-${last}`

  const server = await HTTP1.serve(({ url, headers }, response) => {
    if (url === '/snapshot') return response.end(JSON.stringify({ table, cursor: cursor() }))
    const [from, number] = headers['last-event-id']?.split('-').map(Number) ?? []
    const isKnown = from === epoch && number >= last - history.length && number <= last
    if (ids && from && !isKnown && refuses) return response.writeHead(410).end()
    const missed = isKnown ? last - number + (inclusive ? 1 : 0) : from ? history.length : 0
    feed(response, `:\n${ids ? history.slice(Math.max(history.length - missed, 0)).join('') : ''}`)
    responses.add(response.on('close', () => responses.delete(response)))
  })

  const cut = () => responses.forEach((response) => response.destroy())
  return {
    url: server.url,
    table,
    cut,
    change(key) {
      table[key] = ++changes
      last++
      const block = `${ids ? `id: ${cursor()}\n` : ''}data: ${JSON.stringify([key, changes])}\n\n`
      history = [...history, block].slice(-KEPT)
      for (const response of responses) response.write(block)
    },
    forget: () => cut((history = [])),
    restart: () => cut(([epoch, last, history] = [epoch + 1, 0, []])),
  }
}
