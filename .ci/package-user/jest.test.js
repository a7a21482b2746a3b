/* global test, expect */
const check = require('./check.cjs')

test.each(['shotgun-sse', 'shotgun-sse/web'])('%s reads a feed', async (entry) => {
  expect(await check(require(entry), require('rxjs'))).toBe('hello')
})
