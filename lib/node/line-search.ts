const LF = 0x0a

/** A Buffer's search costs as much to start as looking at this many bytes, which matters where lines are short. */
const NEAR = 24

export function findLF(bytes: Buffer, from: number): number {
  const near = Math.min(from + NEAR, bytes.length)
  for (let index = from; index < near; index++) if (bytes[index] === LF) return index
  return bytes.indexOf(LF, near)
}

export function findLastLF(bytes: Buffer, from: number): number {
  const near = Math.max(from - NEAR, -1)
  for (let index = from; index > near; index--) if (bytes[index] === LF) return index
  return near === -1 ? -1 : bytes.lastIndexOf(LF, near)
}
