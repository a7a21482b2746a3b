// Follows a feed whose token expires, getting a new one whenever the server says 401.
//   CLIENT_ID=... CLIENT_SECRET=... tsx examples/token-refresh.ts ORIGIN
import { open, ShotgunError } from 'shotgun-sse'

const { CLIENT_ID: username = '', CLIENT_SECRET: password = '' } = process.env

await using conn = await open(process.argv[2] ?? '')

async function fetchToken(): Promise<string> {
  const response = await conn.post('/token', 'grant_type=client_credentials', {
    basicAuth: { username, password },
    headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
  })
  if (response.statusCode !== 200) throw new Error(`No token: status ${response.statusCode}`)
  return response.json<{ access_token: string }>().access_token
}

let token: string | undefined

const events = conn.sse('/events', {
  async beforeAttempt({ error }) {
    if (error instanceof ShotgunError && error.statusCode === 401) token = undefined
    token ??= await fetchToken()
    return { headers: { Authorization: `Bearer ${token}` } }
  },
})
for await (const { data } of events) console.log(data)
