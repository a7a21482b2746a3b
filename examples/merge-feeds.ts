// Merges many feeds into one observable. On HTTP/2 they share a few sockets.
//   tsx examples/merge-feeds.ts HTTPS_ORIGIN SYMBOL...
import { from, map, mergeMap } from 'rxjs'
import { ofType, open } from 'shotgun-sse'

const [origin = '', ...symbols] = process.argv.slice(2)

await using conn = await open(origin)

await from(symbols)
  .pipe(
    mergeMap((symbol) =>
      conn.sse('/prices', { query: { symbol } }).pipe(
        ofType('price'),
        map(({ data }) => `${symbol} ${data}`),
      ),
    ),
  )
  .forEach((line) => console.log(line))
