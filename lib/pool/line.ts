export interface Place<T> {
  readonly value: T
  before: Place<T> | undefined
  after: Place<T> | undefined
  inLine: boolean
}

/** A queue that can be joined at either end, and left from anywhere, in constant time. */
export class Line<T> {
  first: Place<T> | undefined
  length = 0
  #last: Place<T> | undefined

  join(value: T, atFront: boolean): Place<T> {
    const before = atFront ? undefined : this.#last
    const after = atFront ? this.first : undefined
    const place = { value, before, after, inLine: true }
    this.#connect(before, place)
    this.#connect(place, after)
    this.length++
    return place
  }

  leave(place: Place<T>): void {
    if (!place.inLine) return
    this.#connect(place.before, place.after)
    place.before = place.after = undefined
    place.inLine = false
    this.length--
  }

  #connect(before: Place<T> | undefined, after: Place<T> | undefined): void {
    if (before) before.after = after
    else this.first = after
    if (after) after.before = before
    else this.#last = before
  }
}
