/** About 1 KB of UTF-8 each. */
const records = (title, text) => ({
  title: `1 KB events with ids, ${title}`,
  count: 400_000,
  distinct: 100,
  id: (index) => `1700000000-${index}`,
  data: (index) => JSON.stringify({ index, text }),
})

/** What the server sends. Event `index` of a load has the data `data(index)`. */
export const LOADS = {
  tokens: {
    title: '70-byte tokens, one HTTP chunk each',
    count: 5_000_000,
    distinct: 1000,
    data: (index) => `{"choices":[{"index":0,"delta":{"content":" token ${String(index).padStart(7, '0')}"}}]}`,
  },
  sparse: records('one character not ASCII', `Zoë ${'edited the page and left a note about it. '.repeat(24)}`),
  dense: records('several not ASCII in each line', 'Zoë edited “Łódź” (東京) and left a note about it. '.repeat(17)),
  cjk: records('all CJK', '東京の記事を編集して説明を残しました。'.repeat(18)),
  medium: {
    title: '102 KiB events',
    count: 300,
    distinct: 1,
    data: () => 'abcdefghijklmnop'.repeat(6554),
  },
  large: {
    title: '1 MiB events',
    count: 300,
    distinct: 1,
    data: () => 'abcdefghijklmnop'.repeat(2 ** 16),
  },
}

export const chunked = (text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`

/** The distinct events of a load, which the server sends again and again. `frame` makes each an HTTP chunk, or not. */
export function batchOf(load, frame) {
  const { distinct, id, data } = LOADS[load]
  const blockAt = (index) => `${id ? `id: ${id(index)}\n` : ''}data: ${data(index)}\n\n`
  return Buffer.from(Array.from({ length: distinct }, (_, index) => frame(blockAt(index))).join(''))
}

/** Folds in an event's length and three of its characters. Hashing all of it would cost more than parsing it. */
export function fold(checksum, data) {
  const sample = data.charCodeAt(data.length >> 1) + data.charCodeAt(data.length - 7) + data.charCodeAt(10)
  return (Math.imul(checksum, 31) + data.length + sample) | 0
}

export function expectedChecksum({ load, count, parsed }) {
  const { distinct, data } = LOADS[load]
  // Parsed events are checked by the sum of their indexes.
  if (parsed) return (count * (distinct - 1)) / 2
  const texts = Array.from({ length: distinct }, (_, index) => data(index))
  let checksum = 0
  for (let index = 0; index < count; index++) checksum = fold(checksum, texts[index % distinct])
  return checksum
}

/** How many tokens a short reply has. */
export const REPLY_TOKENS = 50
