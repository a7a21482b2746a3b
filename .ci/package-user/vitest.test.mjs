import * as rxjs from 'rxjs'
import * as shotgun from 'shotgun-sse'
import check from './check.cjs'

const { expect, test } = globalThis

test('reads a feed', async () => {
  expect(await check(shotgun, rxjs)).toBe('hello')
})
