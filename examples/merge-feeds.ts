// Merges many feeds into one observable. On HTTP/2 they share a few sockets.
//   tsx examples/merge-feeds.ts HTTPS_ORIGIN SYMBOL...
import { from, map, mergeMap } from 'rxjs'
import { ofType, open, toFeed } from 'shotgun-sse'

const [origin = '', ...symbols] = process.argv.slice(2)

await using conn = await open(origin)

const prices = from(symbols).pipe(
  mergeMap((symbol) =>
    conn.sse('/prices', { query: { symbol } }).pipe(
      ofType('price'),
      map(({ data }) => `${symbol} ${data}`),
    ),
  ),
)

// As a feed it can be read by a loop, whose pace every one of the servers then follows.
for await (const line of toFeed(prices)) console.log(line)
