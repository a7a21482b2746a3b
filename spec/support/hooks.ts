import fc from 'fast-check'
import sinon from 'sinon'
import { cleanUp } from './cleanup.js'

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_261_217), numRuns: 200 })

afterEach(async () => {
  sinon.restore()
  await cleanUp()
})
