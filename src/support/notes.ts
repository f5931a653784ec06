import type { Host, Notes } from './host'

/** Gives nothing where `localStorage` is absent, denied or full. Notes only ever back up another route. */
export function withNotes<T>(host: Host, work: (notes: Notes) => T): T | undefined {
  try {
    return host.notes && work(host.notes())
  } catch {
    return undefined
  }
}
