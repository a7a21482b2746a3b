/** What the server sends. Event `index` of a load has the data `data(index)`. */
export const LOADS = {
  tokens: {
    title: '70-byte tokens, one HTTP chunk each',
    count: 5_000_000,
    distinct: 1000,
    data: (index) => `{"choices":[{"index":0,"delta":{"content":" token ${String(index).padStart(7, '0')}"}}]}`,
  },
  records: {
    title: '1 KB events with ids and non-ASCII text',
    count: 600_000,
    distinct: 100,
    id: (index) => `1700000000-${index}`,
    data: (index) => JSON.stringify({ index, text: 'Zoë edited “Łódź” (東京) and left a note about it. '.repeat(17) }),
  },
  large: {
    title: '1 MiB events',
    count: 500,
    distinct: 1,
    data: (_, size = 2 ** 20) => 'abcdefghij'.repeat(size / 10 + 1).slice(0, size),
  },
}

/** Folds in an event's length and three of its characters. Hashing all of it would cost more than parsing it. */
export function fold(checksum, data) {
  const sample = data.charCodeAt(data.length >> 1) + data.charCodeAt(data.length - 7) + data.charCodeAt(10)
  return (Math.imul(checksum, 31) + data.length + sample) | 0
}

export function expectedChecksum({ load, count, size }) {
  const { distinct, data } = LOADS[load]
  const texts = Array.from({ length: distinct }, (_, index) => data(index, size))
  let checksum = 0
  for (let index = 0; index < count; index++) checksum = fold(checksum, texts[index % distinct])
  return checksum
}
