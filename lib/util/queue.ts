/** The empty slots that even a short queue may keep. */
const MAX_SPARE = 1024

/** First in, first out. Unlike an array's, its `shift` takes constant time at any length. */
export class Queue<T> {
  length = 0
  #items: (T | undefined)[] = []
  #head = 0

  /** A negative index counts from the end. */
  at(index: number): T | undefined {
    return this.length > 0 ? this.#items[this.#head + (index < 0 ? this.length + index : index)] : undefined
  }

  push(item: T): void {
    this.#items[this.#head + this.length++] = item
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined
    const item = this.#items[this.#head]
    this.#items[this.#head++] = undefined
    if (this.#head > Math.max(--this.length, MAX_SPARE)) this.#compact()
    // To use the array again makes `for await` 8% faster.
    else if (this.length === 0) this.#head = 0
    return item
  }

  removeAll(): T[] {
    const items = this.#items.slice(this.#head, this.#head + this.length) as T[]
    this.length = 0
    this.#compact()
    return items
  }

  #compact(): void {
    this.#items = this.#items.slice(this.#head, this.#head + this.length)
    this.#head = 0
  }
}
