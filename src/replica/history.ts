import { draftOf } from '../protocol/draft'
import type { Draft, RowEdit } from '../protocol/draft'
import { jsonEqual, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { applyPatches, diffFields, whereUnchanged } from '../protocol/patches'
import { isReadable } from '../protocol/rows'

export type Direction = 'undo' | 'redo'

/** One write, as far as reversing it goes. */
export interface Step {
  id: string
  edits: RowEdit[]
  /** Its edits are those of its newest run: it is a mutator's, or was made on rows that were not loaded. */
  follows: boolean
}

const KEPT_WRITES = 100

/** `now` without what an update did. A counter or a set gives back only that change; other fields, only if untouched since. */
function reverted({ model, key, before = {}, after = {} }: RowEdit, now: Fields): Fields {
  const [written, old] = [draftOf(model, key, after), { ...draftOf(model, key, before) }]
  for (const [name, kind] of model.fields) {
    const [was, is] = [valueAt(old, [name]), valueAt(written, [name])]
    if (kind === 'counter' && typeof is === 'number' && typeof was !== 'number') old[name] = 0
    if (kind === 'set' && Array.isArray(is) && !Array.isArray(was)) old[name] = []
  }
  return applyPatches(now, whereUnchanged(diffFields(model, written, old), written, now))
}

/**
 * Puts the reverse of a write's edits into `draft`, less whatever has been changed since.
 * `isStillOurs` may vouch for an inserted row that differs from what was written.
 */
export function reverseEdits(
  draft: Draft,
  edits: readonly RowEdit[],
  isStillOurs: (edit: RowEdit, now: Fields) => boolean,
): void {
  for (const edit of edits) {
    const { model, key, before, after } = edit
    const now = draft.value(model, key)
    if (!after) {
      if (!now && before) draft.set(model, key, before, 'insert')
    } else if (now && !before) {
      if (jsonEqual(after, now) || isStillOurs(edit, now)) draft.set(model, key, undefined)
    } else if (now && isReadable(model, key, now)) {
      draft.revise(model, key, (row) => {
        const restored = reverted(edit, row)
        return isReadable(model, key, restored) ? restored : row
      })
    }
  }
}

/** One edit for two of the same row. What a peer did between them counts as having come first. */
function joinEdits(first: RowEdit, second: RowEdit): RowEdit {
  const { model, key, before } = second
  const isUpdate = first.before && first.after && before
  return { ...second, before: isUpdate ? reverted(first, draftOf(model, key, before)) : first.before }
}

/** This tab's latest writes, kept so that they can be reversed. */
export class History {
  readonly #stacks: Record<Direction, Step[]> = { undo: [], redo: [] }
  readonly #steps = new Map<string, Step>()
  /** The keys of their rows, by type. It is built when it is asked for. */
  #keys: Set<string> | undefined

  /** The step to reverse next. One that is passed over keeps its place. */
  latest(direction: Direction, passOver: (id: string) => boolean): Step | undefined {
    return this.#stacks[direction].findLast(({ id }) => !passOver(id))
  }

  /** `reversal` says that the write came from `undo` or `redo`. */
  record(step: Step, reversal?: Direction): void {
    if (!reversal) for (const { id } of [...this.#stacks.redo]) this.forget(id)
    const stack = this.#stacks[reversal === 'undo' ? 'redo' : 'undo']
    this.#steps.set(step.id, step)
    this.#keys = undefined
    if (stack.push(step) > KEPT_WRITES) this.forget((stack[0] as Step).id)
  }

  /** More has been added to a write, which stays one step. */
  amend(id: string, edits: RowEdit[]): void {
    const step = this.#steps.get(id)
    const joined = new Map<string, RowEdit>()
    for (const edit of [...(step?.edits ?? []), ...edits]) {
      const row = JSON.stringify([edit.model.type, edit.key])
      const first = joined.get(row)
      joined.set(row, first ? joinEdits(first, edit) : edit)
    }
    this.forget(id)
    this.record({ id, edits: [...joined.values()], follows: !!step?.follows })
  }

  /** A write has run again. */
  revise(id: string, edits: RowEdit[]): void {
    const step = this.#steps.get(id)
    if (!step?.follows) return
    step.edits = edits
    this.#keys = undefined
  }

  forget(id: string): void {
    const step = this.#steps.get(id)
    if (!step) return
    this.#steps.delete(id)
    this.#keys = undefined
    for (const stack of Object.values(this.#stacks))
      if (stack.includes(step)) stack.splice(stack.indexOf(step), 1)
  }

  /** Whether reversing some step would need this row. */
  holds(type: string, key: string): boolean {
    const edits = (): RowEdit[] => [...this.#steps.values()].flatMap((step) => step.edits)
    this.#keys ??= new Set(edits().map((edit) => JSON.stringify([edit.model.type, edit.key])))
    return this.#keys.has(JSON.stringify([type, key]))
  }
}
