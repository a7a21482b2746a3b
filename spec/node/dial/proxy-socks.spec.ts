import net from 'node:net'
import { expect } from 'chai'
import fc from 'fast-check'
import { open } from '../../../lib/index.js'
import { failure, turns } from '../../support/helpers.js'
import { listen } from '../../support/servers.js'
import { splitAt } from '../../support/wires.js'

const ORIGIN = 'http://127.0.0.1:1'
const GRANTED = [5, 0, 0, 1, 0, 0, 0, 0, 0, 0]

/** A proxy that answers each message with the next list of pieces in its `script`, and closes after the last. */
async function serveScript() {
  const proxy = await listen(
    net.createServer({ noDelay: true }, (socket) => {
      const answers = [...proxy.script]
      socket.on('data', async () => {
        for (const piece of answers.shift() ?? []) await turns(2, socket.write(Buffer.from(piece)))
        if (answers.length === 0 && proxy.closes) socket.end()
      })
    }),
    'socks5',
  )
  return proxy
}

/** How many bytes a reply that grants the request takes, or `undefined` if these bytes do not start with one. */
function grantLength([version, reply, reserved, type, first]) {
  const address = { 1: 4, 3: 1 + first, 4: 16 }[type]
  return version === 5 && reply === 0 && reserved === 0 && address ? 4 + address + 2 : undefined
}

describe('a SOCKS5 proxy', () => {
  it('is believed only if its reply is whole and valid, and what follows the reply is kept', async () => {
    const proxy = await serveScript()
    const mostly = (...values) => fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...values) }, fc.nat(255))
    const reply = fc
      .tuple(mostly(5), mostly(0), mostly(0), mostly(1, 3, 4), fc.array(fc.nat(20), { maxLength: 30, size: 'max' }))
      .map((parts) => Buffer.from(parts.flat()))
    proxy.script = [[[5, 0]], [GRANTED]]
    const conn = await open(ORIGIN, { proxy: proxy.url })
    await fc
      .assert(
        fc.asyncProperty(reply, fc.array(fc.nat(), { maxLength: 3 }), async (bytes, cuts) => {
          Object.assign(proxy, { closes: true, script: [[[5, 0]], splitAt(bytes, cuts)] })
          const length = grantLength(bytes)
          if (!(length <= bytes.length)) return void (await failure(conn.tunnel(), 'connect_failed'))
          // With nothing after the reply, the proxy may have closed before the socket is handed over.
          if (length === bytes.length) return
          expect(Buffer.concat(await (await conn.tunnel()).toArray())).to.deep.equal(bytes.subarray(length))
        }),
      )
      .finally(() => conn.close())
  })

  const REFUSALS = [
    ['', [[5, 0xff]], 'Authentication is needed'],
    ['a:b@', [[5, 0xff]], 'accepts neither'],
    ['', [[5, 2]], 'not offered'],
    ['a:b@', [[5, 1]], 'not offered'],
    ['', [[72, 84]], 'does not speak SOCKS5'],
    [
      'a:b@',
      [
        [5, 2],
        [1, 1],
      ],
      'Authentication failed',
    ],
    [
      'a:b@',
      [
        [5, 2],
        [9, 0],
      ],
      'not valid SOCKS5',
    ],
    [
      '',
      [
        [5, 0],
        [5, 2],
      ],
      'NotAllowed',
    ],
    [
      '',
      [
        [5, 0],
        [5, 99],
      ],
      'code 99',
    ],
    [
      '',
      [
        [5, 0],
        [72, 5],
      ],
      'not valid SOCKS5',
    ],
  ]
  it('has each refusal told as what it is', async () => {
    const proxy = await serveScript()
    for (const [credentials, answers, told] of REFUSALS) {
      Object.assign(proxy, { closes: true, script: answers.map((answer) => [answer]) })
      const opening = open(ORIGIN, { proxy: proxy.url.replace('//', `//${credentials}`) })
      expect((await failure(opening, 'connect_failed')).message).to.include(told)
    }
  })
})
