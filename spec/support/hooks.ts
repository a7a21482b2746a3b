import { expect } from 'chai'
import fc from 'fast-check'
import { config } from 'rxjs'
import sinon from 'sinon'
import { cleanUp } from './cleanup.js'
import { unhandled } from './helpers.js'

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_261_217), numRuns: 200 })

// RxJS reports from a timer, which could otherwise fire in whichever test comes next.
config.onUnhandledError = (error) => unhandled.push(error)

afterEach(async () => {
  sinon.restore()
  await cleanUp()
  await new Promise((resolve) => setTimeout(resolve))
  expect(unhandled.splice(0), 'errors that no observer took').to.deep.equal([])
})
