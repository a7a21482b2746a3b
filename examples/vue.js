// A live price in Vue. It needs a page with <div id="app">, and a feed at /feed.
import { parseJson, sharedFetch, sse } from 'shotgun-sse'
import { createApp, h } from 'vue'

const prices = sse('/feed', { fetch: sharedFetch('prices'), hiddenTimeout: 60_000 }).pipe(parseJson())

export const app = createApp({
  data: () => ({ text: 'Connecting', subscription: undefined }),
  mounted() {
    this.subscription = prices.subscribe({
      next: ({ data }) => (this.text = `Price: ${data}`),
      error: (error) => (this.text = error.message),
    })
  },
  unmounted() {
    this.subscription.unsubscribe()
  },
  render() {
    return h('p', this.text)
  },
})
app.mount('#app')
