import { expect } from 'chai'
import { failure, fakeClock, gate, stalled, until } from '../support/helpers.js'
import { cut, echo, flood, overEachTransport } from '../support/servers.js'

const gather = {
  init: () => '',
  handleHeaders: (statusCode, _, state) => `${state}${statusCode} `,
  handleData: async (chunk, state) => state + chunk,
  handleFinish: (state) => state,
}
const sentBody = (result) => JSON.parse(result.slice(4)).body

overEachTransport('handle', (transport) => {
  transport.itOnSockets('folds a response of any status, with its trailers', async () => {
    const { conn } = await transport.setUp((_, response) => {
      response.writeHead(404).write('no ')
      response.addTrailers({ sum: '1' })
      response.end('such')
    })
    const handleFinish = (state, trailers) => `${state} ${trailers.sum}`
    expect(await conn.handle('GET', '/', { ...gather, handleFinish })).to.equal('404 no such 1')
  })

  it('sends the body from options, from send, or not at all', async () => {
    const { conn } = await transport.setUp(echo)
    const init = async (send) => {
      await send.data('a')
      await send.final(Buffer.from('b'))
      return ''
    }
    expect(sentBody(await conn.handle('POST', '/', gather, { json: 1 }))).to.equal('1')
    expect(sentBody(await conn.handle('POST', '/', { ...gather, init }))).to.equal('ab')
    expect(sentBody(await conn.handle('POST', '/', gather))).to.equal('')
    expect(
      sentBody(await conn.handle('GET', '/', { ...gather, init: (send) => send.final().then(() => '') })),
    ).to.equal('')
    await failure(conn.handle('POST', '/', { ...gather, init }, { body: 'x' }), 'invalid_argument')
    await failure(conn.handle('GET', '/', { init }), 'invalid_argument')
  })

  transport.itOnSockets('is full duplex, from before the first byte of the body', async () => {
    const { conn } = await transport.setUp((request, response) => {
      response.flushHeaders()
      request.pipe(response)
    })
    const heard = []
    await conn.handle('POST', '/', {
      init: (send) => send,
      handleHeaders: (_status, _headers, send) => send.data('1').then(() => send),
      handleData(chunk, send) {
        heard.push(String(chunk))
        void (heard.length < 3 ? send.data(String(heard.length + 1)) : send.final())
        return send
      },
      handleFinish() {},
    })
    expect(heard).to.deep.equal(['1', '2', '3'])
  })

  it('holds the socket back while a step runs, past the timeout', async () => {
    let progress
    const { conn } = await transport.setUp(
      (_, response) => (progress = flood(response, () => Buffer.alloc(1 << 16), 1000)),
    )
    const clock = fakeClock()
    const { open, opened } = gate()
    const handleData = (chunk, size) => opened.then(() => size + chunk.length)
    const total = conn.handle('GET', '/', { ...gather, handleHeaders: () => 0, handleData })
    await until(() => progress)
    expect(await stalled(() => progress.sent)).to.be.below(500)
    clock.tick(60_000)
    open()
    expect(await total).to.equal(1000 << 16)
  })

  it('makes a sender wait for the server, and frees it when the request ends', async () => {
    const { conn } = await transport.setUp(() => {})
    const controller = new AbortController()
    let sent = 0
    const init = async (send) => {
      for (; sent < 1000; sent++) await send.data(Buffer.alloc(1 << 16))
    }
    const aborted = failure(conn.handle('PUT', '/', { ...gather, init }, { signal: controller.signal }), 'aborted')
    expect(await stalled(() => sent)).to.be.below(500)
    controller.abort()
    await aborted
    await until(() => sent === 1000)
  })

  it('cancels that request alone on a throw, and fails on a drop', async () => {
    let closed = false
    const { conn } = await transport.setUp((request, response) => {
      if (request.url === '/cut') cut(response, 'a')
      else if (request.url === '/ok') response.end('ok')
      else response.on('close', () => (closed = true)).write('a')
    })
    const thrown = new Error('mine')
    const handleData = () => Promise.reject(thrown)
    expect(await conn.handle('GET', '/', { ...gather, handleData }).catch((error) => error)).to.equal(thrown)
    await until(() => closed)
    await failure(conn.handle('GET', '/cut', gather), 'dropped')
    expect(await conn.handle('GET', '/ok', gather)).to.equal('200 ok')
  })
})
