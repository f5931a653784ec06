// The only writes to a document's rows. They run on the device, and again on a handler, which also checks them.
import * as Y from 'yjs'
import { Draft } from '../protocol/draft'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { Authority } from '../protocol/extension'
import { isObject } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { messageOf, StreamDBError, WriteRefusedError } from '../support/errors'
import type { Content } from './content'
import { ContentCache } from './content-cache'
import { MANY_ROWS, merge, TOO_MANY_ROWS } from './merging'
import type { Merge } from './merging'
import { bytesOf, hasUpdate, headKey, MOST_DOCUMENT_BYTES, MOST_EDIT_BYTES, seedKey, TEXT } from './rows'
import type { DocumentRow, EditArgs, Shape, TidyArgs, UpdateRow } from './rows'
import { fieldText, seedOf } from './seed'
import { decodeChecked, follows, fromBase64, hasCrossedOrigins } from './updates'
import type { Decoded } from './updates'

type Head = Pick<DocumentRow, 'seed' | 'first'>

const cacheId = (key: string, { first }: Head): string => `${first} ${key}`

/** An id has no colon, so it cannot name a head or a seed. */
const hasKeyAndId = (args: unknown): args is Fields =>
  isObject(args) &&
  typeof args.key === 'string' &&
  typeof args.id === 'string' &&
  /^[\w-]{8,64}$/.test(args.id)

export class DocumentMutators {
  readonly #shape: Shape
  readonly #cache = new ContentCache()

  constructor(shape: Shape) {
    this.#shape = shape
  }

  /** Adds one update. On a device it reads only the parent and the head, so it costs the same in any document. */
  edit(source: RowSource, args: unknown, authority?: Authority): RowEdit[] {
    const { model, parent } = this.#shape
    if (!hasKeyAndId(args) || typeof args.update !== 'string') throw this.#refusal('is malformed')
    const { key, id, update, seed } = args as unknown as EditArgs
    const owner = source.value(parent, key)
    if (!owner)
      throw new WriteRefusedError(
        'What this text belongs to has been deleted, or is no longer shared with you.',
      )
    authority?.permit({ model: { ...parent, name: model.name }, key, before: owner, after: owner })
    if (bytesOf({ update }) > MOST_EDIT_BYTES) throw this.#refusal(`is larger than ${MOST_EDIT_BYTES} bytes`)

    const known = source.value(model, headKey(key)) as Head | undefined
    const start = known ? undefined : seedOf(fieldText(this.#shape, key, owner))
    const head = known ?? { seed: start?.id, first: id }
    if (seed !== undefined && seed !== head.seed)
      throw this.#refusal('was made on a text that has been replaced')
    const first: UpdateRow[] = start?.update
      ? [{ key: seedKey(key), update: start.update, merged: true }]
      : []
    if (first.some((row) => bytesOf(row) > MOST_DOCUMENT_BYTES)) throw this.#full()

    const row = { key: id, update }
    const edits = known ? [] : [this.#put(key, { key: headKey(key), ...head })]
    if (!authority) return [...edits, ...[...first, row].map((added) => this.#put(key, added))]
    return [...edits, ...this.#admit(source, key, head, first, row)]
  }

  /** Brings the parent's field up to date, and merges rows. It changes no content, so it needs no permission. */
  tidy(source: RowSource, args: unknown, authority?: Authority): RowEdit[] {
    if (!hasKeyAndId(args)) throw this.#refusal('is malformed')
    const { key, id, merge: asked } = args as unknown as TidyArgs
    const owner = source.value(this.#shape.parent, key)
    const head = source.value(this.#shape.model, headKey(key))
    if (!owner) return this.#deleteAll(source, key, head)
    if (!head) return []
    const content = this.#cache.contentOf(
      cacheId(key, head),
      this.rowsOf(source, { parent: key }).filter(hasUpdate),
    )
    const isDue = (authority || asked === 'some') && content.rows.size >= MANY_ROWS
    const extent = authority && asked === 'all' ? 'all' : isDue && 'some'
    const merged = extent ? merge(content, id, extent) : undefined
    if (merged && authority && source.value(this.#shape.model, id)) throw this.#refusal('repeats an id')
    return [...this.#refresh(key, owner, content), ...this.#merged(source, key, merged)]
  }

  /** The edits that erase a document, if it has been edited. */
  erase(source: RowSource, key: string, isUnlikely: boolean): RowEdit[] {
    const head = source.value(this.#shape.model, headKey(key), isUnlikely)
    return head ? this.#deleteAll(source, key, head) : []
  }

  rowsOf(source: RowSource, where: Partial<DocumentRow>): DocumentRow[] {
    let rows: unknown[] = []
    Draft.run(source, (draft) => void (rows = [...draft.find(this.#shape.model, where)]))
    return rows as DocumentRow[]
  }

  /** A handler takes an update only once it has applied it to the document itself. */
  #admit(source: RowSource, key: string, head: Head, first: UpdateRow[], row: UpdateRow): RowEdit[] {
    const decoded = this.#decode(row)
    const mergedKey = `${row.key}+`
    if ([row.key, mergedKey].some((id) => source.value(this.#shape.model, id))) {
      // The app has retried an edit that had landed after all.
      if (source.value(this.#shape.model, row.key)?.update === row.update) return []
      throw this.#refusal('repeats an id')
    }
    const rows = [...this.rowsOf(source, { parent: key }).filter(hasUpdate), ...first]
    const content = this.#cache.contentOf(cacheId(key, head), rows)
    const { doc } = content
    if (!follows(decoded, doc))
      throw new WriteRefusedError('This text follows an earlier edit that the server does not have.')
    if (hasCrossedOrigins(decoded, doc)) throw this.#refusal('does not fit the document')
    const isLarge = rows.reduce((sum, each) => sum + bytesOf(each), bytesOf(row)) > MOST_DOCUMENT_BYTES
    if (isLarge && decoded.structs.length) {
      if (Y.encodeStateAsUpdate(doc).length + bytesOf(row) > MOST_DOCUMENT_BYTES) throw this.#full()
    }
    const waiting = doc.store.pendingStructs?.update.length
    content.change(new Map([[row.key, row]]))
    if (!content.rows.has(row.key) || (doc.store.pendingStructs?.update.length ?? 0) > (waiting ?? 0)) {
      this.#cache.forget(cacheId(key, head))
      throw this.#refusal('does not fit the document')
    }
    const isDue = isLarge || content.rows.size > TOO_MANY_ROWS
    const merged = isDue ? merge(content, mergedKey, isLarge ? 'all' : 'some') : undefined
    const added = [...first, row].filter((each) => content.rows.has(each.key))
    return [...added.map((each) => this.#put(key, each)), ...this.#merged(source, key, merged)]
  }

  #decode({ update }: UpdateRow): Decoded {
    try {
      return decodeChecked(fromBase64(update))
    } catch (thrown) {
      throw this.#refusal(`is not a Yjs update (${messageOf(thrown)})`)
    }
  }

  /** A text that the parent's schema does not take stays out of the field, which keeps the last that it did. */
  #refresh(key: string, owner: Fields, { doc }: Content): RowEdit[] {
    const { parent, text: field } = this.#shape
    const text = doc.getText(TEXT).toString()
    if (field === undefined || text === fieldText(this.#shape, key, owner)) return []
    try {
      // Before the first load, the row is one that this device has made.
      const rows: RowSource = { value: () => owner, candidates: () => [] }
      return Draft.run(rows, (draft) => draft.update(parent, [key], ([row = {}]) => void (row[field] = text)))
    } catch (thrown) {
      if (thrown instanceof StreamDBError) return []
      throw thrown
    }
  }

  #merged(source: RowSource, key: string, merged: Merge | undefined): RowEdit[] {
    return merged ? [this.#put(key, merged.added), ...this.#delete(source, merged.removed)] : []
  }

  #deleteAll(source: RowSource, key: string, head: Head | undefined): RowEdit[] {
    if (head) this.#cache.forget(cacheId(key, head))
    return this.#delete(source, this.rowsOf(source, { parent: key }))
  }

  #delete(source: RowSource, rows: { key: string }[]): RowEdit[] {
    const { model } = this.#shape
    return rows.flatMap(({ key }) => {
      const before = source.value(model, key)
      return before ? { model, key, before, after: undefined } : []
    })
  }

  /**
   * On a plain stream two devices may both add the head and the seed, and as an insert the later edit would fail. The
   * key stays out of the value, since readers have it from the event.
   */
  #put(parent: string, { key, ...fields }: Omit<DocumentRow, 'parent'>): RowEdit {
    return { model: this.#shape.model, key, before: undefined, after: { parent, ...fields }, whole: 'upsert' }
  }

  #full(): WriteRefusedError {
    return this.#refusal(`would make its document larger than ${MOST_DOCUMENT_BYTES} bytes`)
  }

  #refusal(problem: string): WriteRefusedError {
    return new WriteRefusedError(`This edit of ${this.#shape.model.name} ${problem}.`)
  }
}
