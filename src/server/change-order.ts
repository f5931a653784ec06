interface Link<Item> {
  item: Item
  earlier?: Link<Item>
  later?: Link<Item>
}

/**
 * Items in the order of their `seq`. It is a linked list, so that a replaced item leaves at once: a reader then pays for
 * the rows that it has missed, however often each of them changed.
 */
export class ChangeOrder<Item extends { seq: number }> {
  readonly #links = new Map<Item, Link<Item>>()
  #latest: Link<Item> | undefined

  /** Call in the order of `seq`. */
  add(item: Item): void {
    const link: Link<Item> = { item, earlier: this.#latest, later: undefined }
    if (this.#latest) this.#latest.later = link
    this.#links.set(item, (this.#latest = link))
  }

  delete(item: Item): void {
    const link = this.#links.get(item)
    if (!link) return
    const { earlier, later } = link
    this.#links.delete(item)
    if (earlier) earlier.later = later
    if (later) later.earlier = earlier
    else this.#latest = earlier
  }

  /** Those at `from` or later, oldest first. */
  since(from: number): Item[] {
    const items: Item[] = []
    for (let link = this.#latest; link && link.item.seq >= from; link = link.earlier) items.push(link.item)
    return items.reverse()
  }
}
