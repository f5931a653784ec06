// How a collection that the library manages, such as one from `documents`, takes part in writes.
import type { Model } from './definition'
import type { RowEdit, RowSource } from './draft'
import type { Call } from './mutators'

/** What a built-in mutator has on a handler, and lacks on a device. */
export interface Authority {
  /** Refuses the write unless the app's `allow` agrees to this change. */
  permit(edit: RowEdit): void
}

/** Queues a call of a built-in mutator. It is no undo step, and of debounced calls only the last is run. */
export type QueueCall = (
  call: Call & { needs?: string[] },
  debounce?: { key: string; ms: number },
) => { id: string }

/** The behaviour that a definition brings with it. Only its own mutators write the collection's rows. */
export interface Extension {
  /** By name. Like an app's they are pure, but they give their edits, and no rule below applies to those. */
  mutators: Record<string, (source: RowSource, args: unknown, authority?: Authority) => RowEdit[]>
  /** Throws if the app may not make this edit, to a row of any collection. */
  check(edit: RowEdit): void
  /** The edits that go with one of the app's, in the same write. `source` has the rows from before the write. */
  cascade(edit: RowEdit, source: RowSource): RowEdit[]
  /** The app's edits as they are to be made, and those that go with them. */
  complete(edits: RowEdit[], source: RowSource): RowEdit[]
  /**
   * The calls after which no row holds history. A handler runs them before it erases its own, and for the `moved` rows
   * of a write, whose dependents other users may now see.
   */
  compaction(source: RowSource, moved?: readonly RowEdit[]): Call[]
  /** The key of what this edit may have left out of date. Its device sees to that, unless it has gone. */
  unsettledBy(edit: RowEdit): string | undefined
  /** The call that brings it up to date, if it is not. */
  settling(source: RowSource, key: string): Call | undefined
  /** That of undo-cascades.ts. */
  trimUndo(models: Iterable<Model>, edits: RowEdit[], source: RowSource): RowEdit[]
  /** Called when a database starts. */
  start(db: object, queue: QueueCall): void
  /** Takes its own upkeep out of the outbox, before the unsent writes are counted. */
  beforeLogout(): Promise<void> | undefined
}

export const extensionsOf = (models: Iterable<Model>): Extension[] =>
  [...models].flatMap(({ extension }) => (extension as Extension | undefined) ?? [])

export const builtIn = (models: Iterable<Model>, name: string): Extension['mutators'][string] | undefined =>
  extensionsOf(models).find(({ mutators }) => Object.hasOwn(mutators, name))?.mutators[name]

/** Throws if an extension forbids one of the app's edits. */
export function checkEdits(models: Iterable<Model>, edits: RowEdit[]): RowEdit[] {
  for (const extension of extensionsOf(models)) for (const edit of edits) extension.check(edit)
  return edits
}

/** The app's edits, and those that go with them. */
export const withCascades = (models: Iterable<Model>, edits: RowEdit[], source: RowSource): RowEdit[] =>
  extensionsOf(models).reduce((all, { complete }) => complete(all, source), edits)

/** What is left of an undo's edits. One extension judges for all. */
export const withoutCascades = (models: Iterable<Model>, edits: RowEdit[], source: RowSource): RowEdit[] => {
  const all = [...models]
  return extensionsOf(all)[0]?.trimUndo(all, edits, source) ?? edits
}
