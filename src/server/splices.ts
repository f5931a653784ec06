import type { ChangeEvent } from '../protocol/events'
import { isObject, setField, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { spliced } from '../protocol/row-patch'
import { STALE_SPLICE, textPrint } from '../transport/push-format'
import type { SplicedEdit } from '../transport/push-format'
import { Rejection } from './rejection'

/** Turns a whole push away, where any other error of a write only refuses that write. */
export class StaleSplice extends Rejection {
  constructor() {
    super(STALE_SPLICE, 'A text has changed since the splice was made. Send it whole.')
  }
}

/** Puts into an event's `value` the texts that its edits give as splices of those in `row`. It changes the event. */
export function expandSplices({ value, headers: { edits } }: ChangeEvent, row: Fields | undefined): void {
  for (const { path, splice, base } of (edits ?? []) as SplicedEdit[]) {
    if (!splice) continue
    const held = valueAt(row, path)
    const text =
      typeof held === 'string' && textPrint(held) === base && Array.isArray(splice) && spliced(held, splice)
    if (typeof text !== 'string' || !isObject(value)) throw new StaleSplice()
    let holder = value
    for (const name of path.slice(0, -1)) {
      if (!isObject(valueAt(holder, [name]))) setField(holder, name, {})
      holder = valueAt(holder, [name]) as Fields
    }
    setField(holder, path.at(-1) as string, text)
  }
}
