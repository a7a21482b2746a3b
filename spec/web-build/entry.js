export * from '../../dist/web/web.js'
export { fileCheckpoint } from '../../lib/node/checkpoint/file-checkpoint.js'
export { defineProfile } from '../../lib/node/options.js'
