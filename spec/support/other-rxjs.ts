import { createRequire } from 'node:module'

/** A second copy of RxJS, as a linked package or a pinned one brings. */
export const otherRx = createRequire(import.meta.url)('../../node_modules/rxjs/dist/bundles/rxjs.umd.js')
