import { runtime } from '../../dist/web/util/runtime.js'
import { nodeRuntime } from '../../lib/node/runtime.js'

// The specs expect Buffers, async context and process warnings. Searching and decoding stay the web build's own.
for (const [name, value] of Object.entries(nodeRuntime)) {
  if (!/^(decode|find)/.test(name)) runtime[name] = value
}

export * from '../../dist/web/web.js'
export { fileCheckpoint } from '../../lib/node/checkpoint/file-checkpoint.js'
export { defineProfile } from '../../lib/node/options.js'
