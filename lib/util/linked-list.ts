export interface ListNode<T> {
  readonly value: T
  previous: ListNode<T> | undefined
  next: ListNode<T> | undefined
  linked: boolean
}

/** A list with insertion at either end, and removal from anywhere, in constant time. */
export class LinkedList<T> {
  first: ListNode<T> | undefined
  length = 0
  #last: ListNode<T> | undefined

  add(value: T, atFront = false): ListNode<T> {
    const previous = atFront ? undefined : this.#last
    const next = atFront ? this.first : undefined
    const node = { value, previous, next, linked: true }
    this.#connect(previous, node)
    this.#connect(node, next)
    this.length++
    return node
  }

  remove(node: ListNode<T>): void {
    if (!node.linked) return
    this.#connect(node.previous, node.next)
    node.previous = node.next = undefined
    node.linked = false
    this.length--
  }

  /** A copy, from first to last. */
  values(): T[] {
    const values: T[] = []
    for (let node = this.first; node; node = node.next) values.push(node.value)
    return values
  }

  #connect(previous: ListNode<T> | undefined, next: ListNode<T> | undefined): void {
    if (previous) previous.next = next
    else this.first = next
    if (next) next.previous = previous
    else this.#last = previous
  }
}
