// Follows a Wikimedia-style feed of changes, and after a restart carries on where it was.
//   tsx examples/change-feed.ts URL CHECKPOINT_FILE
import { promisify } from 'node:util'
import { fileCheckpoint, mapAsync, parseJson, sse } from 'shotgun-sse'
import { z } from 'zod'

const [url = '', file = 'changes.checkpoint.json'] = process.argv.slice(2)

const Change = z.object({ wiki: z.string(), type: z.string(), title: z.string() })

const write = promisify<string, void>(process.stdout.write.bind(process.stdout))

// The ids are JSON lists of offsets. They are stored and sent back as the text that they are.
sse(url, { checkpoint: fileCheckpoint(file), idleTimeout: 60_000 })
  .pipe(
    parseJson(Change),
    // A change is in the checkpoint once it has been written, and a slow reader slows the server.
    mapAsync(({ data }) => write(`${data.wiki} ${data.type} ${data.title}\n`)),
  )
  .subscribe()
