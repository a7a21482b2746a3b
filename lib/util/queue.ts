/** First in, first out. Unlike an array's, its `shift` takes constant time at any length. */
export class Queue<T> {
  #items: (T | undefined)[] = []
  #head = 0

  get length(): number {
    return this.#items.length - this.#head
  }

  /** A negative index counts from the end. */
  at(index: number): T | undefined {
    return this.length > 0 ? this.#items[index + (index < 0 ? this.#items.length : this.#head)] : undefined
  }

  push(item: T): void {
    this.#items.push(item)
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined
    const item = this.#items[this.#head]
    this.#items[this.#head++] = undefined
    if (this.length === 0 || this.#head > Math.max(this.length, 1024)) this.#items = this.removeAll()
    return item
  }

  removeAll(): T[] {
    const items = this.#items.slice(this.#head) as T[]
    this.#items = []
    this.#head = 0
    return items
  }
}
