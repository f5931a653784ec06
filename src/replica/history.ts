import type { RowEdit } from '../protocol/draft'
import { joinEdits } from '../protocol/reversal'

export type Direction = 'undo' | 'redo'

/** One write, as far as reversing it goes. */
export interface Step {
  id: string
  edits: RowEdit[]
  /** Its edits are those of its newest run: it is a mutator's, or was made on rows that were not loaded. */
  follows: boolean
}

const KEPT_WRITES = 100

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
