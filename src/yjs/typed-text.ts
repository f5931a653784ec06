import * as Y from 'yjs'

/** Whether `item` was typed right after `last`, in a passage that began with `first`. */
function continues(item: Y.Item, first: Y.Item, last: Y.Item): boolean {
  if (item.id.client === last.id.client) return Y.compareIDs(item.origin, last.lastId)
  // A refusal takes the passage out of the document and gives the typist a new client, who goes on where it began.
  return Y.compareIDs(item.origin, first.origin) && Y.compareIDs(item.rightOrigin, first.rightOrigin)
}

/**
 * The strings that these updates insert and do not delete again, in the order of typing, with a line break between
 * passages. It needs none of the document, which may be gone.
 */
export function typedIn(updates: Uint8Array[]): string {
  const decoded = updates.map((update) => Y.decodeUpdate(update))
  const deleted = Y.mergeDeleteSets(decoded.map(({ ds }) => ds))
  const passages: { first: Y.Item; last: Y.Item; text: string }[] = []
  for (const item of decoded.flatMap(({ structs }) => structs)) {
    if (!(item instanceof Y.Item && item.content instanceof Y.ContentString)) continue
    const { client, clock } = item.id
    const units = item.content.str.split('')
    const text = units.filter((_, at) => !Y.isDeleted(deleted, Y.createID(client, clock + at))).join('')
    const passage = passages.at(-1)
    if (passage && continues(item, passage.first, passage.last)) {
      passage.last = item
      passage.text += text
    } else passages.push({ first: item, last: item, text })
  }
  return passages.flatMap(({ text }) => text || []).join('\n')
}
