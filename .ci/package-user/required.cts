// Compiles only if a CommonJS project can import the types.
import { sse } from 'shotgun-sse'
import { EventSource } from 'shotgun-sse/eventsource'
import { parseEvent } from 'shotgun-sse/web'

export const source = new EventSource('http://localhost', { proxy: 'env' })
source.addEventListener('price', ({ data }) => parseEvent(data))
source.onerror = ({ code }) => code?.toFixed()
sse('http://localhost').subscribe({ error: (error: Error) => error.message })
