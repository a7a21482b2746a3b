// The script of the page that ../demo.ts serves.
import { parseJson, sharedFetch, sse, type StreamNotice } from 'shotgun-sse/web'

const SHOWN = 12

const state = document.querySelector<HTMLElement>('#state')!
const holder = document.querySelector<HTMLElement>('#holder')!
const rows = document.querySelector('tbody')!

const tab = Math.random().toString(36).slice(2, 6).toUpperCase()
document.title = `Tab ${tab} · shotgun-sse`

function show(kind: 'open' | 'waiting' | 'failed', text: string): void {
  state.className = kind
  state.textContent = text
}

function onNotice(notice: StreamNotice): void {
  if (notice.type === 'open') show('open', `Connected (attempt ${notice.attempt})`)
  if (notice.type === 'retry') show('waiting', `Lost; reconnecting in ${(notice.delay / 1000).toFixed(1)} s`)
}

document.querySelector('button')!.addEventListener('click', () => void fetch('/cut', { method: 'POST' }))

// Only the tab that holds the connection sends its name, and the server puts that in each event.
sse('/feed', { fetch: sharedFetch('demo'), headers: { 'X-Tab': tab }, onNotice, waitForServer: true })
  .pipe(parseJson<{ time: string; price: number; tab: string }>())
  .subscribe({
    next({ id, data }) {
      holder.textContent = `This is tab ${tab}. ${data.tab === tab ? 'It' : `Tab ${data.tab}`} holds the connection.`
      const row = rows.insertRow(0)
      for (const text of [id, data.time.slice(11, 21), data.price.toFixed(2)]) row.insertCell().textContent = text
      if (rows.rows.length > SHOWN) rows.deleteRow(-1)
    },
    error: (error: Error) => show('failed', error.message),
  })
