import { expect } from 'chai'
import fc from 'fast-check'
import { sse } from '../../lib/index.js'
import { collect } from '../support/helpers.js'
import { model, splitAt, wires } from '../support/wires.js'

describe("the web build's parser", () => {
  it("agrees with the standard's algorithm, wherever the bytes are split", () =>
    fc.assert(
      fc.asyncProperty(wires, fc.array(fc.nat(), { maxLength: 3 }), async (wire, cuts) => {
        const headers = { 'content-type': 'text/event-stream' }
        const fetch = async () => new Response(ReadableStream.from(splitAt(wire, cuts)), { headers })
        expect(await collect(sse('http://127.0.0.1:1/', { fetch, reconnect: 'never' }))).to.deep.equal(model(wire))
      }),
      { numRuns: 3000 },
    ))
})
