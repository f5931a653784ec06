import { divergenceKey } from '../protocol/divergence'
import type { RowEdit } from '../protocol/draft'
import type { Call } from '../protocol/mutators'
import { joinEdits } from '../protocol/reversal'

export type Direction = 'undo' | 'redo'

/** One write, as far as reversing it goes. */
export interface Step {
  id: string
  /** What it is known to have done, by the id of its entry. A debounced write has several if it went in parts. */
  parts: Map<string, RowEdit[]>
  /** The call that it is, or that it has taken back. */
  call?: Call
}

const KEPT_WRITES = 100

/** One edit for each row that a step changed. */
export function editsOf({ parts }: Step): RowEdit[] {
  const joined = new Map<string, RowEdit>()
  for (const edit of [...parts.values()].flat()) {
    const row = divergenceKey(edit.model.type, edit.key)
    const first = joined.get(row)
    joined.set(row, first ? joinEdits(first, edit) : edit)
  }
  return [...joined.values()]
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

  has(id: string): boolean {
    return this.#steps.has(id)
  }

  /** `reversal` says that the write came from `undo` or `redo`. */
  record(id: string, edits: RowEdit[], call?: Call, reversal?: Direction): void {
    if (!reversal) for (const step of [...this.#stacks.redo]) this.forget(step.id)
    const step = { id, parts: new Map([[id, edits]]), call }
    const stack = this.#stacks[reversal === 'undo' ? 'redo' : 'undo']
    this.#steps.set(id, step)
    this.#keys = undefined
    if (stack.push(step) > KEPT_WRITES) this.forget((stack[0] as Step).id)
  }

  /** A part of a step has turned out to do something else than when it was made. */
  revise(id: string, part: string, edits: RowEdit[], drawn: Call['drawn']): void {
    const step = this.#steps.get(id)
    if (!step) return
    step.parts.set(part, edits)
    if (step.call && drawn) step.call = { ...step.call, drawn }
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
    const edits = (): RowEdit[] =>
      [...this.#steps.values()].flatMap(({ parts }) => [...parts.values()].flat())
    this.#keys ??= new Set(edits().map((edit) => divergenceKey(edit.model.type, edit.key)))
    return this.#keys.has(divergenceKey(type, key))
  }
}
