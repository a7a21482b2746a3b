// A script may only use keys of one slot of a cluster, so a checkpoint's lease has to be named with care.

const SLOTS = 16384

/** The key of the lease on `key`. Every release must give the same, or old and new replicas would both read. */
export function leaseKeyOf(key: string): string {
  const hashed = hashedPart(key)
  return `{${hashed.includes('}') ? tagForSlot(slotOf(hashed)) : hashed}}:lease:${key}`
}

/** What stands between the first `{` and the next `}`, unless that is nothing. */
function hashedPart(key: string): string {
  const start = key.indexOf('{') + 1
  const end = key.indexOf('}', start)
  return start > 0 && end > start ? key.slice(start, end) : key
}

/** For a text that cannot stand between braces itself. */
function tagForSlot(slot: number): string {
  let tag = 0
  while (slotOf(String(tag)) !== slot) tag++
  return String(tag)
}

/** By CRC-16/XMODEM, as the cluster specification says. */
function slotOf(text: string): number {
  let crc = 0
  for (const byte of Buffer.from(text)) {
    crc ^= byte << 8
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff
  }
  return crc % SLOTS
}
