// Calls one tool of an MCP server over Streamable HTTP, exactly once, and prints its result.
//   tsx examples/mcp-client.ts URL TOOL [JSON_ARGUMENTS]
import { open, parseJson } from 'shotgun-sse'

interface Message {
  id?: number
  method?: string
  result?: { protocolVersion?: string }
  error?: { message: string }
}

const [address = '', name, toolArguments = '{}'] = process.argv.slice(2)
const url = new URL(address)
const path = url.pathname + url.search

await using conn = await open(url.origin)
const headers: Record<string, string> = {}
let lastId = 0

async function call(method: string, params: object): Promise<Message['result']> {
  const id = ++lastId
  const isReply = (message: Message): boolean => message.id === id && message.method === undefined

  const messages = conn.sse(path, {
    method: 'POST',
    headers,
    json: { jsonrpc: '2.0', id, method, params },
    acceptJson: true,
    maxEventSize: Infinity,
    // A response that ends before the reply is then a drop.
    until: ({ data }) => data.trim() !== '' && isReply(JSON.parse(data) as Message),
    reconnect: 'on-drop',
    backoff: { attempts: 10 },
    // A GET resumes the response. A second POST would run the tool again, so without an id there is no second try.
    beforeAttempt({ attempt, lastEventId, error }) {
      if (attempt > 1 && !lastEventId) throw new Error(`${method} was cut off and cannot be resumed`, { cause: error })
      return attempt > 1 ? { method: 'GET' } : {}
    },
    // The server answers 409 until it has noticed that the response before is gone.
    shouldRetry: ({ error, attempt }) => (attempt > 1 && error?.statusCode === 409) || undefined,
    onNotice(notice) {
      const sessionId = notice.type === 'open' && notice.headers['mcp-session-id']
      if (sessionId) headers['Mcp-Session-Id'] = String(sessionId)
    },
  })

  for await (const { data } of messages.pipe(parseJson<Message>())) {
    if (data.error) throw new Error(`${method} failed: ${data.error.message}`)
    if (isReply(data)) return data.result
  }
  throw new Error(`${method} got no reply`)
}

const clientInfo = { name: 'shotgun-sse example', version: '1' }
const server = await call('initialize', { protocolVersion: '2025-11-25', capabilities: {}, clientInfo })
headers['MCP-Protocol-Version'] = server?.protocolVersion ?? '2025-11-25'

const initialized = { jsonrpc: '2.0', method: 'notifications/initialized' }
await conn.sse(path, { method: 'POST', headers, json: initialized, acceptJson: true }).forEach(() => {})

console.log(JSON.stringify(await call('tools/call', { name, arguments: JSON.parse(toolArguments) as unknown })))
await conn.delete(path, { headers })
