// The script of the page that ../demo.ts serves.
import { parseJson, sse, type StreamNotice } from 'shotgun-sse/web'

const SHOWN = 12

const state = document.querySelector<HTMLElement>('#state')!
const rows = document.querySelector('tbody')!

function show(kind: 'open' | 'waiting' | 'failed', text: string): void {
  state.className = kind
  state.textContent = text
}

function onNotice(notice: StreamNotice): void {
  if (notice.type === 'open') show('open', `Connected (attempt ${notice.attempt})`)
  if (notice.type === 'retry') show('waiting', `Lost; reconnecting in ${(notice.delay / 1000).toFixed(1)} s`)
}

document.querySelector('button')!.addEventListener('click', () => void fetch('/cut', { method: 'POST' }))

sse('/feed', { onNotice, waitForServer: true })
  .pipe(parseJson<{ time: string; price: number }>())
  .subscribe({
    next({ id, data }) {
      const row = rows.insertRow(0)
      for (const text of [id, data.time.slice(11, 21), data.price.toFixed(2)]) row.insertCell().textContent = text
      if (rows.rows.length > SHOWN) rows.deleteRow(-1)
    },
    error: (error: Error) => show('failed', error.message),
  })
