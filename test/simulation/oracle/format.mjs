// All that the simulation knows of the stored format, which docs/stored-format.md describes.
import { rowId } from './truth.mjs'

const CHECKSUM_LENGTH = 8
const DAMAGE = '?!'

export const holdsRows = (key) => /^(page|log|run)\//.test(key)
export const damaged = (text) => text.slice(0, -DAMAGE.length) + DAMAGE

/** The library keeps tables of its own beside the stream's. */
const isApps = ([type]) => !type.startsWith('streamdb:')

/** The rows of one table of a page. */
function* rowsOf([type, items, shapes]) {
  const rest = [...items]
  while (rest.length) {
    const [key, , , form] = rest.splice(0, 4)
    const names = typeof form === 'number' ? Object.keys(shapes[form]) : undefined
    const value = names ? Object.fromEntries(names.map((name) => [name, rest.shift()])) : form
    yield { type, key: typeof key === 'number' ? value[names[key]] : key, value }
  }
}

/** Reads the records of a store, given as a map from key to text. */
export class StoreReader {
  #parsed = new Map()

  /** Each later call of a debounced write has an id of its own. */
  writeIds(records) {
    const [ids, discarded] = [new Set(), new Set()]
    const hasLeft = ({ writer, n }) => {
      const { left = [] } = this.#parse(records.get(`writer/${writer}`))?.account ?? {}
      return left.some(([first, last]) => first <= n && n <= last)
    }
    for (const [key, text] of records) {
      if (key.startsWith('write/')) ids.add(key.slice('write/'.length))
      else if (key.startsWith('inbox/')) {
        for (const { write, delivery } of this.#parse(text).copies) {
          if (delivery.discarded) discarded.add(write.id)
          else if (!delivery.confirmed && !hasLeft(write)) ids.add(write.id)
        }
      }
    }
    // The next exchange takes the notes in before anything is shown or sent.
    return new Set([...ids].filter((id) => !discarded.has(id)))
  }

  /** Where the stored rows stand, if there are any. `checkpoint` differs once they are written afresh. */
  mark(records) {
    const rows = this.#parse(records.get('head'))?.rows
    if (!rows) return undefined
    const { offset, lineage, position, complete } = rows.mark
    return { offset, lineage, position, complete, checkpoint: rows.base.id }
  }

  /** Gives `{ rows }`, by `rowId`, or `{ problem }`, or neither if the simulation has damaged a page. */
  rows(records) {
    const { base } = this.#parse(records.get('head')).rows
    const keysUnder = (prefix) => [...records.keys()].filter((key) => key.startsWith(prefix)).sort()
    const pageKeys = keysUnder(`page/${base.id}/`)
    if (pageKeys.length !== base.pages) return { problem: 'pages of its checkpoint are missing' }
    const rows = new Map()
    const apply = (tables) => {
      for (const table of tables.filter(isApps)) {
        for (const [id, value] of (table.rows ??= [...rowsOf(table)].map((row) => [rowId(row), row.value]))) {
          if (value) rows.set(id, value)
          else rows.delete(id)
        }
      }
    }
    for (const { id, tables } of base.runs ?? []) {
      for (const [number, { pages }] of tables.entries()) {
        const packed = keysUnder(`run/${id}/${number}/rows/`).map((key) => this.#parse(records.get(key)))
        if (packed.length !== pages) return { problem: 'pages of a run are missing' }
        if (!packed.every(Boolean)) return {}
        apply(packed)
      }
    }
    let position = base.position
    for (const key of [...pageKeys, ...keysUnder('log/')]) {
      const page = this.#parse(records.get(key))
      if (!page) return {}
      // A log may keep entries that its checkpoint has overtaken.
      if (key.startsWith('log/') && page.to <= base.position) continue
      if (page.from > position) return { problem: 'its log has a gap' }
      position = page.to
      apply(page.tables)
    }
    return { rows }
  }

  #parse(text) {
    if (text === undefined || text.endsWith(DAMAGE)) return undefined
    if (!this.#parsed.has(text)) this.#parsed.set(text, JSON.parse(text.slice(CHECKSUM_LENGTH)))
    return this.#parsed.get(text)
  }
}
