import { current, produce } from 'immer'
import type { Fields } from './json'

export type Recipe = (drafts: Fields[]) => unknown

/** Carries a result out of `produce`. */
class Exit<Result> {
  constructor(readonly result: Result) {}
}

/**
 * Runs a recipe on immer drafts of `rows`, and gives `read` the rows as it left them. They share with `rows` every
 * object that the recipe did not change. They may also hold the app's own objects, so `read` must copy what is new.
 *
 * It leaves `produce` by a throw, on which immer revokes the drafts and does nothing else. On a return it would freeze
 * the rows, and put their objects in place of any drafts inside the app's: after `draft.list = kept = [...draft.list]`,
 * the app could change a confirmed row through `kept`.
 */
export function runRecipe<Result>(
  rows: Fields[],
  recipe: Recipe,
  read: (edited: Fields[]) => Result,
): Result {
  try {
    return produce<unknown>(rows, (list: unknown) => {
      const drafts = [...(list as Fields[])]
      recipe([...drafts])
      throw new Exit(read(drafts.map(snapshotOf)))
    }) as never
  } catch (thrown) {
    if (thrown instanceof Exit) return thrown.result as Result
    throw thrown
  }
}

/** `current` overflows the stack on a draft that holds itself. Converting the draft itself then names the field. */
function snapshotOf(draft: Fields): Fields {
  try {
    return current(draft)
  } catch {
    return draft
  }
}
