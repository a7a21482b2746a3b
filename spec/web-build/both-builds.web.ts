import { expect } from 'chai'
import * as node from '../../dist/index.js'
import * as web from '../../dist/web/web.js'
import { dataOf, range, recordingCheckpoint } from '../support/helpers.js'
import { feed, HTTP1, numbered } from '../support/servers.js'

describe('a feed of one build and the operators of the other', () => {
  for (const [name, source, other] of [
    ['Node', node, web],
    ['web', web, node],
  ]) {
    it(`keep the checkpoint behind the work, with the feed from the ${name} build`, async () => {
      const { url } = await HTTP1.serve((_, response) => feed(response, numbered(1, 6)).end())
      const [checkpoint, seen] = [recordingCheckpoint(), []]
      const work = async (events) => {
        if (events[0].id === '5') throw new Error('mine')
        return dataOf(events)
      }
      const pipe = source
        .sse(url, { checkpoint, reconnect: 'never' })
        .pipe(other.batch({ size: 2 }), other.mapAsync(work))
      const error = await other
        .toFeed(pipe)
        .forEach((values) => seen.push(...values))
        .catch((thrown) => thrown)
      expect([error.message, seen, checkpoint.saved.at(-1)]).to.deep.equal(['mine', range(1, 4), '4'])
    })
  }
})
