import type { Fields } from '../protocol/json'
import { outputRow } from '../protocol/rows'
import { applyPatches, diff, whereUnchanged } from '../replica/patches'
import type { View } from '../replica/view'
import type { Draft, Edit } from './draft'
import type { Outbox } from './outbox'

export type Direction = 'undo' | 'redo'

const KEPT_WRITES = 100

/** This tab's latest writes, kept so that they can be reversed. */
export class History {
  #stacks: Record<Direction, { id: string; edits: Edit[] }[]> = { undo: [], redo: [] }
  readonly #view: View
  readonly #outbox: Outbox
  readonly #serverAddsFields: boolean

  constructor(view: View, outbox: Outbox, serverAddsFields: boolean) {
    this.#view = view
    this.#outbox = outbox
    this.#serverAddsFields = serverAddsFields
  }

  can(direction: Direction): boolean {
    return this.#latest(direction) >= 0
  }

  /** `reversal` says that the write came from `undo` or `redo`. */
  record(id: string, edits: Edit[], reversal?: Direction): void {
    if (!edits.length) return
    if (!reversal) this.#stacks.redo = []
    const stack = this.#stacks[reversal === 'undo' ? 'redo' : 'undo']
    if (stack.push({ id, edits }) > KEPT_WRITES) stack.shift()
  }

  /** A write that was discarded has nothing left to reverse. */
  forget(id: string): void {
    const { undo, redo } = this.#stacks
    this.#stacks = {
      undo: undo.filter((step) => step.id !== id),
      redo: redo.filter((step) => step.id !== id),
    }
  }

  /** Puts the reverse of the latest write into `draft`, less whatever has been changed since. */
  reverse(direction: Direction, draft: Draft): void {
    const [step] = this.#stacks[direction].splice(this.#latest(direction), 1)
    for (const { model, key, before, after } of step?.edits ?? []) {
      const now = this.#view.value(model.type, key)
      if (!after) {
        if (!now) draft.set(model, key, before, 'insert')
      } else if (now && !before) {
        if (this.#isUntouched(after, now)) draft.set(model, key, undefined)
      } else if (now && before) {
        const restored = applyPatches(now, whereUnchanged(diff(after, before), after, now))
        if (restored && outputRow(model, key, restored)) draft.set(model, key, restored)
      }
    }
  }

  /** A failed write is passed over, but keeps its place in case it is retried. */
  #latest(direction: Direction): number {
    return this.#stacks[direction].findLastIndex(({ id }) => this.#outbox.get(id)?.state !== 'failed')
  }

  #isUntouched(written: Fields, now: Fields): boolean {
    return diff(written, now).every(({ op }) => op === 'add' && this.#serverAddsFields)
  }
}
