import { expect } from 'chai'
import fc from 'fast-check'
import { ShotgunError } from '../../lib/index.js'
import { DEFAULT_BACKOFF, nextStep, readRetryAfter, retryDelay } from '../../lib/stream/retry.js'

describe('the retry policy', () => {
  const opened = { reconnect: 'on-drop', hasOpened: true, repeatable: true }
  const status = (statusCode) => new ShotgunError('http_status', '', { statusCode })
  const noAdvice = { retry: undefined, retryAfter: 0 }

  it('retries 408, 429 and 5xx but 501, and no other status', () => {
    const statuses = Array.from({ length: 700 }, (_, index) => 300 + index)
    const retried = statuses.filter((code) => nextStep({ ...opened, error: status(code) }) === 'retry')
    expect(retried).to.deep.equal([408, 429, 500, ...statuses.filter((code) => code >= 502 && code < 600)])
  })

  it('retries a first POST for waitForServer only if it was never sent', () => {
    const first = { reconnect: 'never', hasOpened: false, repeatable: false, waitForServer: true }
    expect(nextStep({ ...first, error: new ShotgunError('connect_failed', '') })).to.equal('retry')
    expect(nextStep({ ...first, error: new ShotgunError('timeout', '') })).to.equal('stop')
  })

  it('doubles up to the maximum, with jitter', () => {
    const delays = (random) =>
      [0, 1, 2, 5, 5000].map((failures) => retryDelay(DEFAULT_BACKOFF, failures, noAdvice, random))
    expect(delays(1)).to.deep.equal([1000, 2000, 4000, 30_000, 30_000])
    expect(delays(0)).to.deep.equal([500, 1000, 2000, 15_000, 15_000])
  })

  it('never undercuts the server, overflows a timer, or fails to wait', () => {
    const time = fc.oneof(fc.nat(100_000), fc.constantFrom(0, 1e15, Infinity))
    const backoff = fc.record({ initial: time, max: time.map((max) => max + 1) })
    const advice = fc.record({ retry: fc.option(time, { nil: undefined }), retryAfter: time })
    fc.assert(
      fc.property(backoff, fc.nat(2000), advice, fc.double({ min: 0, max: 1, noNaN: true }), (...args) => {
        const floor = Math.min(Math.max(args[2].retry ?? 0, args[2].retryAfter, 1), 2 ** 31 - 1)
        expect(retryDelay(...args)).to.be.within(floor, Math.min(Math.max(args[0].max, floor, 50), 2 ** 31 - 1))
      }),
    )
  })

  it('does not let retry: 0 make a hot loop', () => {
    expect(retryDelay(DEFAULT_BACKOFF, 0, { retry: 0, retryAfter: 0 }, 0)).to.equal(50)
  })

  it('reads Retry-After as seconds or any of the three dates, and nonsense as nothing', () => {
    const now = Date.UTC(2026, 0, 1)
    for (const header of [
      '7',
      'Thu, 01 Jan 2026 00:00:07 GMT',
      'Thursday, 01-Jan-26 00:00:07 GMT',
      'Thu Jan  1 00:00:07 2026',
    ]) {
      expect(readRetryAfter(header, now), header).to.equal(7000)
    }
    for (const header of [
      undefined,
      '',
      '-5',
      'soon',
      'in 2099',
      'Wed, 01 Jan 2025 00:00:00 GMT',
      'Thu, 99 Foo 00:00:00',
    ]) {
      expect(readRetryAfter(header, now), header).to.equal(0)
    }
  })
})
