import { countAt } from '../world/model-server.mjs'
import { isStaleRebuild } from './exemptions.mjs'
import { rowId, same, show } from './truth.mjs'

const CHECKSUM_LENGTH = 8
const holdsRows = (key) => key.startsWith('page/') || key.startsWith('log/')

/** The rows of one table of a page, as docs/storage.md describes them. */
function* rowsOf([type, items, shapes]) {
  const rest = [...items]
  while (rest.length) {
    const [key, , , form] = rest.splice(0, 4)
    const names = typeof form === 'number' ? Object.keys(shapes[form]) : undefined
    const value = names ? Object.fromEntries(names.map((name) => [name, rest.shift()])) : form
    yield { type, key: typeof key === 'number' ? value[names[key]] : key, value }
  }
}

/** Reads one device's store after every commit, by the documented format. Holds invariant 2. */
export class StoreChecker {
  /** What the store held at the last commit: the ids of its writes, and how many appends its rows cover. */
  writeIds = new Set()
  count = undefined
  producer = undefined
  #parsed = new Map()
  #world
  #device

  constructor(world, device) {
    this.#world = world
    this.#device = device
  }

  committed(before, records, { tab, durable }) {
    const { ledger, log } = this.#world
    if (records !== before) {
      const { writeIds: earlierIds } = this
      const rows = this.read(records)
      log?.(
        tab,
        'stored',
        `rows ${rows ? `${rows.mark.lineage % 1e8}@${this.count}` : 'none'}, writes [${[...this.writeIds]}]`,
      )
      if (rows) this.#checkFollows(before, rows)
      if (rows && this.#rowsChanged(before, records, rows)) this.#checkRows(records, rows)
      for (const id of earlierIds) if (!this.writeIds.has(id)) this.#checkRetirement(ledger.get(id), tab)
    }
    if (durable)
      for (const id of this.writeIds) Object.assign(ledger.get(id), { owed: true, wasStored: true })
  }

  /** Call also when the store has changed behind the library's back. */
  read(records) {
    const { rows, producer } = this.#parse(records.get('head')) ?? {}
    this.producer = producer
    this.count = rows && countAt(rows.mark.offset)
    this.writeIds = new Set()
    for (const [key, text] of records) {
      if (key.startsWith('write/')) this.writeIds.add(key.slice('write/'.length))
      else if (key.startsWith('inbox/')) for (const { id } of this.#parse(text)) this.writeIds.add(id)
    }
    return rows
  }

  #checkFollows(before, { mark, base }) {
    const old = this.#parse(before.get('head'))?.rows
    if (old?.base.id !== base.id || (mark.lineage === old.mark.lineage && mark.position >= old.mark.position))
      return
    this.#world.fail(
      'one-commit',
      `A commit to the store of ${this.#device.name} does not follow its position`,
    )
  }

  #rowsChanged(before, records, { mark, base }) {
    const old = this.#parse(before.get('head'))?.rows
    if (old?.base.id !== base.id || old.mark.offset !== mark.offset || old.mark.position !== mark.position) {
      if (old && old.base.id !== base.id)
        this.#world.note(old.mark.lineage === mark.lineage ? 'checkpoints over a log' : 'rebuilds stored')
      return true
    }
    for (const [key, text] of before) if (holdsRows(key) && records.get(key) !== text) return true
    for (const key of records.keys()) if (holdsRows(key) && !before.has(key)) return true
    return false
  }

  #checkRows(records, { base }) {
    const fail = (problem) =>
      this.#world.fail(
        'one-commit',
        `The store of ${this.#device.name} is at append ${this.count}, but ${problem}`,
      )
    const keysUnder = (prefix) => [...records.keys()].filter((key) => key.startsWith(prefix)).sort()
    const pageKeys = keysUnder(`page/${base.id}/`)
    if (pageKeys.length !== base.pages) return fail('pages of its checkpoint are missing')
    const rows = new Map()
    let position = 0
    for (const key of [...pageKeys, ...keysUnder('log/')]) {
      const page = this.#parse(records.get(key))
      // The simulation damaged it. The tabs' views show whether the library notices.
      if (!page) return
      if (page.from > position) return fail('its log has a gap')
      position = page.to
      for (const table of page.tables) {
        for (const { value, ...row } of rowsOf(table)) {
          if (value) rows.set(rowId(row), value)
          else rows.delete(rowId(row))
        }
      }
    }
    const expected = this.#world.truth.rowsAfter(this.count)
    for (const [id, { value }] of expected) {
      if (!same(rows.get(id), value)) return fail(`holds ${id} as ${show(rows.get(id))}, not ${show(value)}`)
    }
    if (rows.size !== expected.size) fail(`holds ${rows.size} rows, not ${expected.size}`)
  }

  #checkRetirement({ id, discarded, landedAt }, tab) {
    const world = this.#world
    const { name } = this.#device
    if (discarded) return
    if (landedAt === undefined)
      world.fail('lost', `${id} left the store of ${name}, and is not on the stream`)
    else if (landedAt > this.count && world.config.confirmBy !== 'key') {
      if (isStaleRebuild(tab, landedAt)) return world.note('exempt: stale rebuild')
      world.fail(
        'one-commit',
        `${id} left the store of ${name} at append ${this.count}, before its echo in ${landedAt}`,
      )
    }
  }

  #parse(text) {
    if (text === undefined || text.endsWith('?!')) return undefined
    if (!this.#parsed.has(text)) this.#parsed.set(text, JSON.parse(text.slice(CHECKSUM_LENGTH)))
    return this.#parsed.get(text)
  }
}
