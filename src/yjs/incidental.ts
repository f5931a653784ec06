import * as Y from 'yjs'
import { joinUpdates } from './updates'

const isParagraph = ({ content }: Y.Item): boolean =>
  content instanceof Y.ContentType &&
  content.type instanceof Y.XmlElement &&
  content.type.nodeName === 'paragraph'

/** Whether the update adds one empty paragraph, with any attributes, and does nothing else. */
function addsBlankParagraph(update: Uint8Array): boolean {
  const { structs, ds } = Y.decodeUpdate(update)
  const [first, ...others] = structs
  const isAttribute = (struct: unknown): boolean => struct instanceof Y.Item && struct.parentSub !== null
  return !ds.clients.size && first instanceof Y.Item && isParagraph(first) && others.every(isAttribute)
}

/**
 * Changes to a document that no one asked for. They wait for the next real edit, which may build on them. If they were
 * sent, a user who may only read would have each refused, and the rebuild that follows would make it again, for ever.
 *
 * There are two kinds. Yjs drops formatting marks that incoming rows have made redundant. And ProseMirror, which cannot
 * show an empty document, writes its blank paragraph into one that a rebuild has left so.
 */
export class IncidentalChanges {
  /** Rows are being taken in. */
  isReading = false
  #held: Uint8Array[] = []
  #isFirstSinceRebuild = false

  rebuilt(): void {
    this.#held = []
    this.#isFirstSinceRebuild = true
  }

  /** What to send for a local update: nothing, or it with all that has waited. */
  pass(update: Uint8Array, origin: unknown): Uint8Array | undefined {
    const isCleanup = this.isReading && origin === null && !Y.decodeUpdate(update).structs.length
    const isBlank = this.#isFirstSinceRebuild && addsBlankParagraph(update)
    this.#isFirstSinceRebuild &&= isCleanup
    if (isCleanup || isBlank) return void this.#held.push(update)
    return this.#held.length ? joinUpdates([...this.#held.splice(0), update]) : update
  }
}
