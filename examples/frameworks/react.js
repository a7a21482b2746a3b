// A live price in React. It needs a page with <div id="app">, and a feed at /feed.
import { createElement, StrictMode, useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { parseJson, sharedFetch, sse } from 'shotgun-sse'

const prices = sse('/feed', { fetch: sharedFetch('prices'), hiddenTimeout: 60_000 }).pipe(parseJson())

function Price() {
  const [text, setText] = useState('Connecting')
  useEffect(() => {
    const subscription = prices.subscribe({
      next: ({ data }) => setText(`Price: ${data}`),
      error: (error) => setText(error.message),
    })
    return () => subscription.unsubscribe()
  }, [])
  return createElement('p', null, text)
}

export const app = createRoot(document.querySelector('#app'))
app.render(createElement(StrictMode, null, createElement(Price)))
