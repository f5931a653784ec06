import { jsonEqual, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { applyPatches, diff } from '../replica/patches'
import type { View } from '../replica/view'
import { outputRow } from './draft'
import type { Draft, Edit } from './draft'

export type Direction = 'undo' | 'redo'

const KEPT_WRITES = 100

/** This tab's latest writes, kept so that they can be reversed. */
export class History {
  #stacks: Record<Direction, { id: string; edits: Edit[] }[]> = { undo: [], redo: [] }
  readonly #view: View
  readonly #serverAddsFields: boolean

  constructor(view: View, serverAddsFields: boolean) {
    this.#view = view
    this.#serverAddsFields = serverAddsFields
  }

  can(direction: Direction): boolean {
    return this.#stacks[direction].length > 0
  }

  /** `reversal` says that the write came from `undo` or `redo`. */
  record(id: string, edits: Edit[], reversal?: Direction): void {
    if (!edits.length) return
    if (!reversal) this.#stacks.redo = []
    const stack = this.#stacks[reversal === 'undo' ? 'redo' : 'undo']
    if (stack.push({ id, edits }) > KEPT_WRITES) stack.shift()
  }

  /** A write that was rolled back has nothing left to reverse. */
  forget(id: string): void {
    const { undo, redo } = this.#stacks
    this.#stacks = {
      undo: undo.filter((step) => step.id !== id),
      redo: redo.filter((step) => step.id !== id),
    }
  }

  /** Puts the reverse of the latest write into `draft`, less whatever has been changed since. */
  reverse(direction: Direction, draft: Draft): void {
    for (const { model, key, before, after } of this.#stacks[direction].pop()?.edits ?? []) {
      const now = this.#view.value(model.type, key)
      if (!after) {
        if (!now) draft.set(model, key, before, 'insert')
      } else if (now && !before) {
        if (this.#isUntouched(after, now)) draft.set(model, key, undefined)
      } else if (now && before) {
        const stillMine = diff(after, before).filter(({ path }) =>
          jsonEqual(valueAt(now, path), valueAt(after, path)),
        )
        const restored = applyPatches(now, stillMine)
        if (restored && outputRow(model, key, restored)) draft.set(model, key, restored)
      }
    }
  }

  #isUntouched(written: Fields, now: Fields): boolean {
    return diff(written, now).every(({ op }) => op === 'add' && this.#serverAddsFields)
  }
}
