// Passes a model's reply on to a browser, and aborts it when the browser leaves. The browser asks for /?prompt=...
//   API_KEY=... tsx examples/llm-relay.ts URL MODEL PORT
import { once } from 'node:events'
import { createServer, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { sse } from 'shotgun-sse'

const [url = '', model, port = '8080'] = process.argv.slice(2)

/** Each line of the data needs a field of its own. */
const block = (event: string, data: string): string => `event: ${event}\ndata: ${data.replaceAll('\n', '\ndata: ')}\n\n`

async function relay(prompt: string, response: ServerResponse): Promise<void> {
  const left = new AbortController()
  const { signal } = left
  response.on('close', () => left.abort())
  const reply = sse(url, {
    method: 'POST',
    headers: { Authorization: `Bearer ${process.env.API_KEY}` },
    json: { model, stream: true, messages: [{ role: 'user', content: prompt }] },
    until: '[DONE]',
    firstEventTimeout: 120_000,
    idleTimeout: 30_000,
    signal,
  })

  response.writeHead(200, { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' }).flushHeaders()
  try {
    for await (const { event, data } of reply) {
      if (!response.write(block(event, data))) await once(response, 'drain', { signal })
    }
    // Only a whole reply ends so, and the browser's own `until` knows it by that.
    response.end(block('message', '[DONE]'))
  } catch (error) {
    if (signal.aborted) return
    console.error(error)
    response.end(block('error', JSON.stringify({ error: { message: 'The model did not finish its reply' } })))
  }
}

const server = createServer((request, response) => {
  const prompt = new URLSearchParams(request.url?.split('?')[1]).get('prompt')
  if (prompt) void relay(prompt, response)
  else response.writeHead(400).end()
}).listen(Number(port), '127.0.0.1', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
