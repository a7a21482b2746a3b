// Event streams of every shape, and what they mean.
import fc from 'fast-check'

export function splitAt(bytes, cuts) {
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length]
  return edges.slice(1).map((end, index) => bytes.subarray(edges[index], end))
}

/** The standard's algorithm, taken literally, on the whole text. */
export function model(bytes) {
  const events = []
  let [data, event, id] = ['', '', '']
  for (const line of new TextDecoder()
    .decode(bytes)
    .split(/\r\n|\r|\n/)
    .slice(0, -1)) {
    const [, field, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(line)
    if (line === '') {
      if (data !== '') events.push({ event: event || 'message', data: data.slice(0, -1), id })
      data = event = ''
    } else if (field === 'data') data += `${value}\n`
    else if (field === 'event') event = value
    else if (field === 'id' && !value.includes('\0')) id = value
  }
  return events
}

const PIECES = [
  'data',
  'data:',
  'data: ',
  'id:',
  'event:',
  'retry:',
  ':',
  ' ',
  '7',
  'é',
  '😀',
  '\0',
  '\uFEFF',
  'ï»¿',
  'long'.repeat(70),
]
const ENDINGS = ['\n', '\r', '\r\n', '\n\n', '\r\n\r\n']
export const wires = fc
  .array(fc.constantFrom(...PIECES, ...ENDINGS, ...ENDINGS, [0xff], [0xe2, 0x82], [0xed, 0xa0, 0x80]), {
    maxLength: 60,
    size: 'max',
  })
  .map((pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece))))
