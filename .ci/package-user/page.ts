// Compiles without Node's types.
import { open, parseJson, sse, storageCheckpoint } from 'shotgun-sse/web'

const prices = sse('/feed', { checkpoint: storageCheckpoint(localStorage, 'feed') }).pipe(parseJson<number>())
for await (const { data } of prices) document.title = data.toFixed(2)

const { body, headers } = await (await open(location.origin, { fetch })).post('/', new FormData())
export const parts: [Uint8Array, string | undefined, string[] | undefined] = [body, headers.etag, headers['set-cookie']]
