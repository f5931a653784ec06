import type { Model } from '../protocol/definition'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'

const plain = (type: string): string => type.trim().toLowerCase()

/** Unknown event types are passed over in silence, but one that nearly matches is likely a mistake. */
export function createNearMissCheck(models: readonly Model[], report: Report): (type: string) => void {
  const settled = new Set(models.map((model) => model.type))
  return (type) => {
    const meant = !settled.has(type) && models.find((model) => plain(model.type) === plain(type))
    if (!meant) return
    settled.add(type)
    const message = `Passing over events of type "${type}". The collection's type is "${meant.type}".`
    report(new StreamDBError('invalid-message', message, { type }))
  }
}
