// Compiles only if the published types follow the options.
import type { Observable } from 'rxjs'
import type { IncomingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { batch, mapAsync, ofType, open, parseJson } from 'shotgun-sse'
import type { Connection, Feed, Response, Schema, SseEvent, Stream } from 'shotgun-sse'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): void }
declare const schema: Schema<{ price: number }>

await using conn = await open('localhost', 8080)

typeOf(await conn.get('/')).is<Response>(true)
typeOf(await conn.post('/')).is<Response>(true)
typeOf(await conn.put('/', 'body', { timeout: 1 })).is<Response>(true)
typeOf(await conn.get('/', { async: true })).is<Stream<Buffer>>(true)
typeOf(await conn.post('/', null, { async: true, asyncMode: 'sse', json: {} })).is<Stream<SseEvent>>(true)
typeOf(conn.sse('/').pipe(ofType('a'), parseJson(schema))).is<Feed<SseEvent<{ price: number }>>>(true)
typeOf(
  conn.sse('/').pipe(
    batch({ size: 2 }),
    mapAsync(async (events) => events.length),
  ),
).is<Feed<number>>(true)
typeOf((await conn.post('/', Readable.from([]))).headers).is<IncomingHttpHeaders>(true)
typeOf(conn).is<Connection>(true)
export const observable: Observable<SseEvent> = conn.sse('/')
for await (const chunk of conn.binary('/')) typeOf(chunk).is<Buffer>(true)

declare const trade: Schema<{ size: number }>
for await (const event of conn.sse('/').pipe(parseJson({ price: schema, trade }))) {
  typeOf(event.event).is<'price' | 'trade'>(true)
  if (event.event === 'price') typeOf(event.data).is<{ price: number }>(true)
  else typeOf(event.data).is<{ size: number }>(true)
  // @ts-expect-error Only a price has this
  void event.data.price
}

await conn.request('GET', '/', {
  async: true,
  asyncMode: 'sse',
  handleEvent: (entry) => entry.fin || typeOf(entry.event).is<SseEvent>(true),
})
await conn.get('/', { async: true, handleEvent: (entry) => typeOf(entry.raw).is<Buffer>(true) })

// @ts-expect-error A stream's option on a sync request
await conn.get('/', { reconnect: 'always' })
