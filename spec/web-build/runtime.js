import { runtime as web } from '../../dist/web/browser/runtime.js'
import { runtime as node } from '../../lib/node/runtime.js'

// The specs expect Buffers, async context and process warnings. Decoding and forms stay the web build's own.
export const runtime = { ...node, decodeText: web.decodeText, decodePieces: undefined, encodeForm: undefined }
