// Inputs so long that a quadratic cost would take hours. They are here for their results: nothing is timed.
import { expect } from 'chai'
import { parseEvent, sse } from '../../lib/index.js'
import { HeadReader } from '../../lib/node/http1/response-head.js'
import { collect, failure } from '../support/helpers.js'

const LONG = 1_000_000
const URL = 'http://127.0.0.1:1/'

describe('a very long input', () => {
  it('is read as a head, whole and byte by byte', () => {
    const read = (fields, size = Infinity) => {
      const [reader, bytes] = [new HeadReader(8 * LONG, () => {}), Buffer.from(`HTTP/1.1 200 OK\r\n${fields}\r\n\r\n`)]
      for (let at = 0; ; at += size) {
        const final = reader.read(bytes.subarray(at, at + size))
        if (final) return final.headers
      }
    }
    const spaced = `a${' '.repeat(LONG)}b`
    expect(read(`a: ${spaced}`, 1).a).to.equal(spaced)
    expect(read('a: 1\r\n'.repeat(LONG / 4).trim()).a).to.have.length((3 * LONG) / 4 - 2)
    expect(read(`a: 1${'\r\n 1'.repeat(LONG / 4)}`).a).to.have.length(LONG / 2 + 1)
    for (const name of ['transfer-encoding', 'content-length'])
      expect(() => read(`${name}: ${spaced}`)).to.throw('has a')
  })

  it('is read in each header that is looked at', async () => {
    const cookieJar = { getCookieString: async () => '', setCookie: async () => {} }
    for (const filler of [' ', '"', ',', '+', '1', '\\', '=', ';']) {
      const value = `application/${filler.repeat(LONG / 4)}b`
      const headers = new Map(
        ['content-type', 'content-encoding', 'retry-after', 'set-cookie'].map((name) => [name, value]),
      )
      const fetch = async (url) =>
        url === URL
          ? { status: 302, headers: new Map([['location', 'http://127.0.0.1:2/']]), body: null }
          : { status: 200, headers, body: ReadableStream.from([Buffer.from('<')]) }
      await failure(sse(URL, { fetch, cookieJar }), 'content_type')
    }
  })

  it('is read as an event, whatever its line endings', async () => {
    for (const end of ['\r', '\n', '\r\n']) {
      expect(parseEvent(`data${end}`.repeat(LONG)).lines).to.have.length(LONG)
      const fetch = async () =>
        new Response(Buffer.from(`${end.repeat(LONG)}${`:${end}`.repeat(LONG / 10)}data: a${end}${end}`))
      expect(await collect(sse(URL, { fetch, reconnect: 'never' }))).to.have.length(1)
    }
  })
})
