import { getRequestListener } from '@hono/node-server'
import { initTRPC, tracked } from '@trpc/server'
import { createHTTPHandler } from '@trpc/server/adapters/standalone'
import { expect } from 'chai'
import { buildSchema } from 'graphql'
import { createHandler as graphqlOverHttp1 } from 'graphql-sse/lib/use/http'
import { createHandler as graphqlOverHttp2 } from 'graphql-sse/lib/use/http2'
import { Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import { z } from 'zod'
import { ofType, parseJson } from '../../lib/index.js'
import { collect, dataOf, gate, QUICKLY, range, until, watch } from '../support/helpers.js'
import { FETCH, H2, HTTP1, overEachTransport } from '../support/servers.js'

overEachTransport(
  'a real framework',
  (transport) => {
    it('graphql-sse is read up to its complete event', async () => {
      const schema = buildSchema('type Query { a: Int } type Subscription { count: Int }')
      schema.getSubscriptionType().getFields().count.subscribe = async function* () {
        for (const count of [1, 2, 3]) yield { count }
      }
      const { conn } = await transport.setUp((transport === H2 ? graphqlOverHttp2 : graphqlOverHttp1)({ schema }))
      const options = {
        method: 'POST',
        json: { query: 'subscription { count }' },
        until: ({ event }) => event === 'complete',
      }
      const results = dataOf(await collect(conn.sse('/', options).pipe(parseJson())))
      expect(results.map(({ data }) => data.count)).to.deep.equal([1, 2, 3])
    })

    it('tRPC resumes a tracked subscription after a cut', async () => {
      const t = initTRPC.create()
      const count = t.procedure.input(z.object({ lastEventId: z.string() }).optional()).subscription(async function* ({
        input,
      }) {
        const after = Number(input?.lastEventId ?? 0)
        for (const id of range(after + 1, after + 2)) yield tracked(id, Number(id))
        if (after === 0) await gate().opened
      })
      const { conn, server } = await transport.setUp(createHTTPHandler({ router: t.router({ count }) }))
      const seen = watch(
        conn
          .sse('/count', { ...QUICKLY, until: ({ event }) => event === 'return' })
          .pipe(ofType('message'), parseJson()),
      )
      await until(() => seen.items.length === 2)
      server.dropAll()
      await until(() => seen.completed || seen.error)
      expect([dataOf(seen.items), seen.error]).to.deep.equal([[1, 2, 3, 4], undefined])
    })

    // Hono's helper sets Transfer-Encoding, on which Node's HTTP/2 server throws.
    if (transport === H2) return

    it('Hono is read, with its names, ids, retry and data of several lines', async () => {
      const app = new Hono().get('/', (context) =>
        streamSSE(context, async (stream) => {
          const id = String(Number(context.req.header('last-event-id') ?? 0) + 1)
          await stream.writeSSE({ event: 'count', id, data: 'é\nb', retry: 1 })
        }),
      )
      const { conn } = await transport.setUp(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
      expect(await collect(conn.sse('/'), 3)).to.deep.equal(
        range(1, 3).map((id) => ({ event: 'count', data: 'é\nb', id })),
      )
    })
  },
  [HTTP1, H2, FETCH],
)
