import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import { expect } from 'chai'
import { afterTest } from '../support/cleanup.js'
import { turns, until } from '../support/helpers.js'
import { startScript } from '../support/programs.js'
import { HTTP1 } from '../support/servers.js'

function eventStore() {
  const events = []
  return {
    storeEvent: async (streamId, message) => String(events.push({ streamId, message })),
    async replayEventsAfter(id, { send }) {
      const { streamId } = events[id - 1]
      for (const [index, event] of events.entries())
        if (index >= id && event.streamId === streamId) await send(String(index + 1), event.message)
      return streamId
    },
  }
}

/** Runs the example against the SDK's server, whose one tool does `disturb` before it answers with `text`. */
async function callTool(options, disturb = () => {}, text = 'done') {
  const mcp = new McpServer({ name: 'test', version: '1' })
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: () => 'session',
    retryInterval: 50,
    ...options,
  })
  let calls = 0
  mcp.registerTool('work', {}, async (extra) => {
    calls++
    await disturb({ server, extra })
    return { content: [{ type: 'text', text }] }
  })
  await mcp.connect(transport)
  afterTest(() => mcp.close())
  const server = await HTTP1.serve((request, response) =>
    transport.handleRequest(Object.assign(request, { response }), response),
  )
  const { status, stdout, stderr } = await startScript('examples/mcp-client.ts', [`${server.url}/mcp`, 'work']).exited
  return { calls, status, stderr, text: stdout && JSON.parse(stdout).content[0].text }
}

const resumedByGet = (server) =>
  until(() => server.requests.find(({ method }) => method === 'GET')?.response.headersSent)
const cutOnceBegun = async (server) => {
  await until(() => server.requests.at(-1).response.headersSent)
  await turns(200)
  server.dropAll()
}

describe("the MCP example, against the SDK's server,", () => {
  const success = { calls: 1, status: 0, stderr: '', text: 'done' }

  it('calls a tool and gets its result as an event', async () => {
    expect(await callTool({})).to.deep.equal(success)
  })

  it('takes a large JSON reply', async () => {
    const text = 'é'.repeat(3 << 20)
    const result = await callTool({ enableJsonResponse: true }, undefined, text)
    expect({ ...result, text: result.text === text }).to.deep.equal({ ...success, text: true })
  })

  it('calls it once through an early close', async () => {
    const closeEarly = ({ server, extra }) => resumedByGet(server, extra.closeSSEStream())
    expect(await callTool({ eventStore: eventStore() }, closeEarly)).to.deep.equal(success)
  })

  it('calls it once through a cut', async () => {
    const cut = ({ server }) => cutOnceBegun(server).then(() => resumedByGet(server))
    expect(await callTool({ eventStore: eventStore() }, cut)).to.deep.equal(success)
  })

  it('fails, and does not call it again, after a cut that cannot be resumed', async () => {
    expect(await callTool({}, ({ server }) => cutOnceBegun(server))).to.include({ calls: 1, status: 1 })
  })
})
