import { Content } from './content'
import { TEXT } from './rows'
import type { UpdateRow } from './rows'

const MOST_DOCUMENTS = 500
/** Of their rows, in characters. A document in memory takes some tens of times that. */
const MOST_LENGTH = 4 * 1024 * 1024

/**
 * The documents that mutators have read lately, so that an edit costs by its own size and not by the document's.
 * One is used again only if every row in it is among those given, letter for letter. So the result depends on those
 * rows alone, whichever stream it was built for, and whichever run was rolled back.
 */
export class ContentCache {
  /** The least recently used first. */
  readonly #entries = new Map<string, { content: Content; length: number }>()
  #length = 0

  contentOf(id: string, rows: readonly UpdateRow[]): Content {
    const known = this.#entries.get(id)?.content
    const kept = known ? rows.filter(({ key, update }) => known.rows.get(key)?.update === update) : []
    const content = known?.rows.size === kept.length ? known : new Content()
    content.doc.getText(TEXT)
    content.replace(rows)
    this.forget(id)
    const length = rows.reduce((sum, { update }) => sum + update.length, 0)
    for (const oldest of this.#entries.keys()) {
      if (this.#length + length <= MOST_LENGTH && this.#entries.size < MOST_DOCUMENTS) break
      this.forget(oldest)
    }
    this.#entries.set(id, { content, length })
    this.#length += length
    return content
  }

  forget(id: string): void {
    this.#length -= this.#entries.get(id)?.length ?? 0
    this.#entries.delete(id)
  }
}
