// Follows a Wikimedia-style feed of changes, and after a restart carries on where it was.
//   tsx examples/change-feed.ts URL CHECKPOINT_FILE
import { fileCheckpoint, parseJson, sse } from 'shotgun-sse'
import { z } from 'zod'

const [url = '', file = 'changes.checkpoint.json'] = process.argv.slice(2)

const Change = z.object({ wiki: z.string(), type: z.string(), title: z.string() })

// The ids are JSON lists of offsets. They are stored and sent back as the text that they are.
await sse(url, { checkpoint: fileCheckpoint(file), idleTimeout: 60_000 })
  .pipe(parseJson(Change))
  .forEach(({ data }) => console.log(`${data.wiki} ${data.type} ${data.title}`))
