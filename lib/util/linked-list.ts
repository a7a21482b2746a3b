export interface Place<T> {
  readonly value: T
  before: Place<T> | undefined
  after: Place<T> | undefined
  inLine: boolean
}

/**
 * A queue that can be joined at either end, and left from anywhere, in constant time. It also stands in for a Set
 * of requests, whose outgrown tables would carry every finished one into V8's old generation.
 */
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

  /** A copy, so that any may leave meanwhile. */
  values(): T[] {
    const values: T[] = []
    for (let place = this.first; place; place = place.after) values.push(place.value)
    return values
  }

  #connect(before: Place<T> | undefined, after: Place<T> | undefined): void {
    if (before) before.after = after
    else this.first = after
    if (after) after.before = before
    else this.#last = before
  }
}
