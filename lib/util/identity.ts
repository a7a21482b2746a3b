const numbers = new WeakMap<object, number>()
let last = 0

/** A number that stands for an object in a key, and does not keep it alive. */
export function identityOf(value: object): number {
  if (!numbers.has(value)) numbers.set(value, ++last)
  return numbers.get(value)!
}
