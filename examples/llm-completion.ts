// Prints a chat completion as it is generated.
//   API_KEY=... tsx examples/llm-completion.ts URL MODEL PROMPT
import { parseJson, sse } from 'shotgun-sse'
import { z } from 'zod'

const [url = '', model, prompt] = process.argv.slice(2)

const Chunk = z.object({
  choices: z.array(z.object({ delta: z.object({ content: z.string().nullish() }) })).optional(),
  error: z.unknown().optional(),
})

// A POST is never sent twice, so a drop is an error and not a second bill.
const events = sse(url, {
  method: 'POST',
  headers: { Authorization: `Bearer ${process.env.API_KEY}` },
  json: { model, stream: true, messages: [{ role: 'user', content: prompt }] },
  until: '[DONE]',
  idleTimeout: 60_000,
  // Some servers report a failure in lines that are no event.
  onNotice(notice) {
    if (notice.type !== 'ignored' && notice.type !== 'incomplete') return
    console.error(notice.raw)
    process.exitCode = 1
  },
})

function fail(words: string): never {
  throw new Error(`The server failed: ${words}`)
}

for await (const { event, data } of events.pipe(parseJson(Chunk.loose(), { onInvalid: ({ data }) => fail(data) }))) {
  if (event === 'error' || data.error) fail(JSON.stringify(data))
  process.stdout.write(data.choices?.[0]?.delta.content ?? '')
}
console.log()
