import { detailsOf, fieldsOf, toJson } from './format'
import type { InspectedDB } from './inspected'

/** A browser may read the file some time after the click. */
const KEEP_URL_MS = 30_000

/** Downloads the rows and the outbox as they stand. */
export function exportAsJson(db: InspectedDB): void {
  const { rows, skipped } = db.inspect()
  const collections = Object.keys(db.collections).map(
    (name) => [name, rows(name).map((row) => Object.fromEntries(fieldsOf(row)))] as const,
  )
  const outbox = db.outbox.toArray.map(detailsOf)
  const { offset, status } = db
  const text = toJson({ offset, status, collections: Object.fromEntries(collections), outbox, skipped }, 2)

  const link = document.createElement('a')
  link.href = URL.createObjectURL(new Blob([text], { type: 'application/json' }))
  link.download = `streamdb-${new Date().toISOString().replace(/:|\..*/g, '')}.json`
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), KEEP_URL_MS)
}
